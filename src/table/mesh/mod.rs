//! Point clouds and meshes. A cloud's vertices are its points, and a mesh's are drawn from its surface.

pub(super) mod obj;
pub(super) mod ply;
mod triangles;

use nalgebra::Vector3;
use rand::RngExt;

use super::columns::{Collector, first_row};
use super::{Options, Table, TableError, draw};
use crate::random::stream;
use crate::text::{counted, quote};

const AXES: [&str; 3] = ["x", "y", "z"];

pub(super) struct Mesh {
    /// Of the vertices' properties. There is at least one.
    names: Vec<String>,
    /// The places of x, y and z among them, as far as it has them.
    axes: Vec<usize>,
    /// Vertex after vertex.
    values: Vec<f64>,
    /// The vertices of each face in turn, counted from 0.
    corners: Vec<u32>,
    /// Where each face ends among the corners.
    ends: Vec<u32>,
    /// What the file counts vertices from.
    first_index: usize,
    notes: Vec<String>,
}

impl Mesh {
    fn new(names: Vec<String>, first_index: usize) -> Self {
        let place = |axis: &&str| names.iter().position(|name| name.eq_ignore_ascii_case(axis));
        let axes = AXES.iter().map_while(place).collect();
        Self {
            names,
            axes,
            values: Vec::new(),
            corners: Vec::new(),
            ends: Vec::new(),
            first_index,
            notes: Vec::new(),
        }
    }

    pub fn has_faces(&self) -> bool {
        !self.ends.is_empty()
    }

    fn len(&self) -> usize {
        self.values.len() / self.names.len()
    }

    fn vertex(&self, vertex: usize) -> &[f64] {
        &self.values[vertex * self.names.len()..][..self.names.len()]
    }

    fn position(&self, vertex: u32) -> Vector3<f64> {
        let values = self.vertex(vertex as usize);
        Vector3::from_fn(|axis, _| self.axes.get(axis).map_or(0.0, |&place| values[place]))
    }

    /// Counts each corner with the triangle that it will become.
    fn check_size(&self, max_mib: usize) -> Result<(), TableError> {
        let needed = size_of_val(&self.values[..]) + size_of::<[u32; 4]>() * self.corners.len();
        if needed > max_mib << 20 { Err(too_large(max_mib)) } else { Ok(()) }
    }

    /// Takes the corners since the last face as another.
    fn end_face(&mut self) {
        self.ends.push(self.corners.len() as u32);
    }

    pub fn vertices(self, options: &Options, max_mib: usize) -> Result<Table, TableError> {
        let mut table = self.collector(options, max_mib)?;
        let vertices = first_row(self.len(), options)?..self.len();
        table.make_room(vertices.len())?;
        for vertex in vertices {
            self.check_finite(vertex, &table.picks)?;
            table.values.extend(table.picks.iter().map(|&pick| self.vertex(vertex)[pick]));
        }
        table.finish()
    }

    /// Draws uniformly by area, as in Osada et al., "Shape distributions" (2002). Other properties are interpolated.
    pub fn draw(self, options: &Options, count: usize, max_mib: usize) -> Result<Table, TableError> {
        if self.axes.len() < 2 {
            return Err(TableError::new(
                "the vertices have no `x` and `y`, so the faces have no area; name them so",
            ));
        }
        let options = Options { index: None, transpose: None, ..options.clone() };
        let mut table = self.collector(&options, max_mib)?;
        table.make_room(count)?;
        let needed = [&self.axes[..], &table.picks].concat();
        for &corner in &self.corners {
            if corner as usize >= self.len() {
                return Err(TableError::new(format!(
                    "a face names vertex {}, but the file has {}, counted from {}; export the mesh again",
                    corner as usize + self.first_index,
                    self.len(),
                    self.first_index
                )));
            }
            self.check_finite(corner as usize, &needed)?;
        }
        let triangles = triangles::of(&self)?;
        let areas = triangles.iter().map(|&triangle| triangles::normal(&self, triangle).norm());
        if !areas.clone().sum::<f64>().is_normal() {
            return Err(TableError::new(
                "the faces have no area, or one too large to hold; export the vertices alone, or rescale the mesh",
            ));
        }
        let rng = &mut stream(0, "mesh", 0);
        for triangle in draw::by_weight(areas, count, rng) {
            let [a, b, c] = triangles[triangle].map(|corner| self.vertex(corner as usize));
            let (out, along) = (rng.random::<f64>().sqrt(), rng.random::<f64>());
            let mix = |&pick: &usize| between(a[pick], between(b[pick], c[pick], along), out);
            table.values.extend(table.picks.iter().map(mix));
        }
        table.notes.push(format!(
            "{} drawn by area from the mesh's {}; set `count` for another number",
            if count == 1 { "1 point was".to_owned() } else { format!("{count} points were") },
            counted(self.ends.len(), "face")
        ));
        table.finish()
    }

    /// Picks x, y and z, unless `columns` says otherwise or the vertices have no such names.
    fn collector<'a>(&self, options: &'a Options, max_mib: usize) -> Result<Collector<'a>, TableError> {
        let by_axes = options.columns.is_none() && self.axes.len() >= 2;
        let left_out = |place| by_axes && !self.axes.contains(&place);
        let mut table =
            Collector::new(Some(self.names.clone()), self.names.len(), left_out, options, max_mib)?;
        table.notes.clone_from(&self.notes);
        if by_axes {
            table.picks.sort_by_key(|pick| self.axes.iter().position(|axis| axis == pick));
        }
        let others: Vec<_> = (0..self.names.len())
            .filter(|&place| left_out(place))
            .map(|place| quote(&self.names[place]))
            .collect();
        if !others.is_empty() {
            let (list, more) =
                (others[..others.len().min(12)].join(", "), if others.len() > 12 { ", …" } else { "" });
            table.notes.push(format!("the vertices also have {list}{more}; pick any with `columns`"));
        }
        Ok(table)
    }

    fn check_finite(&self, vertex: usize, places: &[usize]) -> Result<(), TableError> {
        let values = self.vertex(vertex);
        places.iter().find(|&&place| !values[place].is_finite()).map_or(Ok(()), |&place| {
            Err(TableError::new(format!(
                "{} of vertex {} (counted from {}) is {}; remove the vertex, or fill it in",
                quote(&self.names[place]),
                vertex + self.first_index,
                self.first_index,
                values[place]
            )))
        })
    }
}

/// Never outside its ends, so a flat face stays flat and nothing overflows.
fn between(from: f64, to: f64, share: f64) -> f64 {
    ((1.0 - share) * from + share * to).clamp(from.min(to), from.max(to))
}

fn too_large(max_mib: usize) -> TableError {
    TableError::too_large("the mesh or point cloud", max_mib, "thin it out")
}
