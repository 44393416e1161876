//! Cuts a mesh's faces into triangles.

use earcut::Earcut;
use nalgebra::Vector3;

use super::Mesh;
use crate::table::TableError;

/// Ear clipping takes time by the square of a face's corners, so that is limited for one face and summed over all.
const MAX_CONCAVE_CORNERS: usize = 2000;
const MAX_CONCAVE_WORK: usize = 100_000_000;

pub(super) fn of(mesh: &Mesh) -> Result<Vec<[u32; 3]>, TableError> {
    let mut triangles = Vec::with_capacity(mesh.corners.len().saturating_sub(2 * mesh.ends.len()));
    let (mut start, mut work, mut earcut, mut cut) = (0, 0, Earcut::new(), Vec::<u32>::new());
    for &end in &mesh.ends {
        let face = &mesh.corners[std::mem::replace(&mut start, end as usize)..end as usize];
        let fan = face.windows(2).skip(1).map(|edge| [face[0], edge[0], edge[1]]);
        let normals = fan.clone().map(|triangle| normal(mesh, triangle));
        let facing: Vector3<f64> = normals.clone().sum();
        // A fan covers the face exactly unless one of its triangles is turned over.
        if !facing.norm().is_finite() || normals.clone().all(|normal| normal.dot(&facing) >= 0.0) {
            triangles.extend(fan);
            continue;
        }
        work += face.len() * face.len();
        if face.len() > MAX_CONCAVE_CORNERS || work > MAX_CONCAVE_WORK {
            return Err(TableError::new(format!(
                "the mesh has too many concave faces, or one with over {MAX_CONCAVE_CORNERS} corners; triangulate it when you export it"
            )));
        }
        let dropped = facing.iamax();
        let flat = face
            .iter()
            .map(|&corner| mesh.position(corner))
            .map(|at| [at[(dropped + 1) % 3], at[(dropped + 2) % 3]]);
        earcut.earcut(flat, &[], &mut cut);
        triangles
            .extend(cut.as_chunks::<3>().0.iter().map(|places| places.map(|place| face[place as usize])));
    }
    Ok(triangles)
}

/// Its length is twice the triangle's area.
pub(super) fn normal(mesh: &Mesh, triangle: [u32; 3]) -> Vector3<f64> {
    let [a, b, c] = triangle.map(|corner| mesh.position(corner));
    (b - a).cross(&(c - a))
}
