//! Pictures, meshes, archives and workbooks. `scripts/shape_fixtures.py` wrote the files.

use std::fs;
use std::io::{Cursor, Read, Write};

use flate2::Compression;
use flate2::write::ZlibEncoder;
use serde_json::{Value, json};
use zip::write::SimpleFileOptions;

use super::tests::npy;
use super::{FormOptions, Options, Table, TableError, memory_needed, read_within};
use crate::linalg::each_point;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/shapes");
const ROWS: [f64; 6] = [1.5, -2.0, 0.25, 3000.0, -0.004, 6.0];
const MAX_MIB: usize = 2;

fn fixture(name: &str) -> Vec<u8> {
    fs::read(format!("{FOLDER}/{name}")).unwrap()
}

pub(crate) fn all_fixtures() -> Vec<Vec<u8>> {
    let mut paths: Vec<_> = fs::read_dir(FOLDER).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths.iter().map(|path| fs::read(path).unwrap()).collect()
}

pub(crate) fn unzipped(bytes: &[u8]) -> Vec<(String, Vec<u8>)> {
    let mut zip = zip::ZipArchive::new(Cursor::new(bytes)).unwrap();
    let names: Vec<_> = zip.file_names().map(|name| name.unwrap().into_owned()).collect();
    let with_content = |name: String| {
        let mut content = Vec::new();
        zip.by_name(&name).unwrap().read_to_end(&mut content).unwrap();
        (name, content)
    };
    names.into_iter().map(with_content).collect()
}

pub(crate) fn zipped(parts: &[(String, Vec<u8>)]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in parts {
        zip.start_file(name, SimpleFileOptions::default().compression_level(Some(1))).unwrap();
        zip.write_all(content).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// A workbook whose one sheet has these rows, as XML.
fn workbook(rows: &str) -> Vec<u8> {
    let mut parts = unzipped(&fixture("formulas.xlsx"));
    let sheet = parts.iter_mut().find(|(name, _)| name.ends_with("sheet1.xml")).unwrap();
    sheet.1 = format!("<x:worksheet xmlns:x=\"x\"><x:sheetData>{rows}</x:sheetData></x:worksheet>").into();
    zipped(&parts)
}

/// A grey PNG of 100 by 100 pixels, from the ink at each place. All three run from 0 to 1.
fn painted(ink: impl Fn(f64, f64) -> f64) -> Vec<u8> {
    let at = |place: u32| (f64::from(place) + 0.5) / 100.0;
    let shade = |pixel: u32| (255.0 * (1.0 - ink(at(pixel % 100), 1.0 - at(pixel / 100)))).round() as u8;
    let mut bytes = Vec::new();
    let mut writer = png::Encoder::new(&mut bytes, 100, 100).write_header().unwrap();
    writer.write_image_data(&(0..10_000).map(shade).collect::<Vec<_>>()).unwrap();
    writer.finish().unwrap();
    bytes
}

fn read(bytes: &[u8], fields: Value) -> Result<Table, TableError> {
    let is_of_form =
        |(name, _): &(String, Value)| ["extent", "count", "invert", "table"].contains(&name.as_str());
    let (form, options): (serde_json::Map<_, _>, _) =
        fields.as_object().unwrap().clone().into_iter().partition(is_of_form);
    let (options, form) =
        (serde_json::from_value(options.into()).unwrap(), serde_json::from_value(form.into()).unwrap());
    read_within(bytes, &options, &form, MAX_MIB)
}

#[track_caller]
fn table(name: &str, fields: Value) -> Table {
    read(&fixture(name), fields).unwrap_or_else(|error| panic!("{name}: {error}"))
}

#[track_caller]
fn refused(bytes: impl AsRef<[u8]>, fields: Value, words: &str) {
    let message = read(bytes.as_ref(), fields).map(|table| table.notes).expect_err(words).to_string();
    assert!(message.contains(words), "{message}");
}

#[track_caller]
fn assert_noted(table: &Table, words: &str) {
    assert!(table.notes.iter().any(|note| note.contains(words)), "{:?}", table.notes);
}

fn share(table: &Table, is_in: impl Fn(&[f64]) -> bool) -> f64 {
    each_point(&table.points).filter(|point| is_in(point)).count() as f64 / table.points.ncols() as f64
}

/// Four standard errors of a share among 20,000 points.
#[track_caller]
fn assert_share(table: &Table, expected: f64, is_in: impl Fn(&[f64]) -> bool) {
    let found = share(table, is_in);
    assert!((found - expected).abs() < 0.014, "{found} for {expected}: {:?}", table.notes);
}

#[test]
fn a_shape_reads_the_same_however_its_picture_was_saved() {
    let names = "grey.png one-bit.png colour.png palette.png palette-transparent.png deep.png deep-counts.png \
                 black-on-clear.png white-on-clear.png white-on-black.png interlaced.png scan.png turned-2.png \
                 turned-3.png turned-4.png turned-5.png turned-6.jpg turned-7.png turned-8.png colour.jpg \
                 progressive.jpg rgb.jpg cmyk.jpg ringing.jpg scan.jpg";
    for name in names.split(' ') {
        let invert = ["white-on-black.png", "deep-counts.png"].contains(&name);
        let table = table(name, json!({"extent": "0,48,0,32", "invert": invert}));
        let within = |x: [f64; 2], y: [f64; 2]| {
            share(&table, |at| (x[0]..=x[1]).contains(&at[0]) && (y[0]..=y[1]).contains(&at[1]))
        };
        let (stem, foot) = (within([5.0, 13.0], [4.0, 28.0]), within([13.0, 37.0], [4.0, 12.0]));
        let astray = if name.ends_with("png") { 1e-9 } else { 0.005 };
        assert!((stem - 0.5).abs() < 0.02 && stem + foot > 1.0 - astray, "{name}: {stem}, {foot}");
        assert_eq!((table.points.shape(), &table.names), ((2, 20_000), &None));
        assert!(
            table.notes.iter().all(|note| !note.contains("stretches") && !note.contains("cover")),
            "{name}"
        );
    }
}

#[test]
fn what_is_assumed_of_a_picture_is_noted() {
    let plain = table("grey.png", json!({}));
    assert_eq!(plain.notes.len(), 1);
    assert_noted(&plain, "extent=-1,1,-0.666667,0.666667");
    assert!(
        (plain.points.row(0).min() + 19.0 / 24.0).abs() < 1e-3
            && (plain.points.row(1).max() - 0.5).abs() < 1e-3
    );
    assert_noted(&table("scan.jpg", json!({})), "faint background");
    assert_noted(&table("ringing.jpg", json!({})), "was taken as empty");
    assert_noted(&table("white-on-clear.png", json!({})), "what is opaque");
    assert_noted(&table("white-on-black.png", json!({})), "invert=true");
    assert_noted(&table("grey.png", json!({"extent": "0,1,0,1"})), "1.5 times along y");
    for name in ["blank.png", "blank-scan.jpg", "blank-clear.png"] {
        refused(fixture(name), json!({}), "is blank");
    }
}

#[test]
fn shades_are_densities_and_not_a_background() {
    let drawn = |ink: &dyn Fn(f64, f64) -> f64| read(&painted(ink), json!({"extent": "0,1,0,1"})).unwrap();
    assert_share(&drawn(&|x, _| x), 0.25, |at| at[0] < 0.5);
    assert_share(&drawn(&|_, y| if y < 0.5 { 1.0 } else { 0.5 }), 2.0 / 3.0, |at| at[1] < 0.5);
    assert_share(&drawn(&|_, _| 1.0), 0.3, |at| at[0] < 0.3);
    let steps = |x: f64, _| [1.0, 0.2, 0.2, 0.2, 0.0][(5.0 * x) as usize];
    assert_share(&drawn(&steps), 0.375, |at| at[0] > 0.2);
    let page = |x: f64, _| [0.0, 0.1, 0.1, 1.0, 0.1][(5.0 * x) as usize];
    assert_eq!(share(&drawn(&page), |at| (0.6..=0.8).contains(&at[0])), 1.0);
    let dim = |x: f64, y: f64| if x < 0.1 { 0.9 } else { 0.5 + 0.03 * (1e4 * x * y).sin() };
    assert_eq!(share(&drawn(&dim), |at| at[0] <= 0.1), 1.0);
    for width in [0.05, 0.5, 0.9] {
        assert_eq!(share(&drawn(&|x, _| if x < width { 0.11 } else { 0.0 }), |at| at[0] <= width), 1.0);
    }
    for deviation in [0.08, 0.125] {
        let distance = |x: f64, y: f64| (x - 0.5).hypot(y - 0.5) / deviation;
        let gaussian = drawn(&|x, y| (-0.5 * distance(x, y).powi(2)).exp());
        assert_share(&gaussian, (-2.0_f64).exp(), |at| distance(at[0], at[1]) > 2.0);
    }
}

/// From the ink at each place, or `None` where the picture is transparent.
fn cut_out(ink: impl Fn(f64, f64) -> Option<f64>) -> Table {
    let pixel = |place: u32| {
        let ink = ink((f64::from(place % 100) + 0.5) / 100.0, (99.5 - f64::from(place / 100)) / 100.0);
        ink.map_or([0, 0], |ink| [(255.0 * (1.0 - ink)).round() as u8, 255])
    };
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, 100, 100);
    encoder.set_color(png::ColorType::GrayscaleAlpha);
    let mut writer = encoder.write_header().unwrap();
    writer.write_image_data(&(0..10_000).flat_map(pixel).collect::<Vec<_>>()).unwrap();
    writer.finish().unwrap();
    read(&bytes, json!({"extent": "0,1,0,1"})).unwrap()
}

#[test]
fn a_shape_on_transparent_is_told_from_its_accents_and_its_tile() {
    let logo = cut_out(|x, y| (x.min(y) < 0.2).then_some(if x.max(y) < 0.1 { 0.7 } else { 0.0 }));
    assert_share(&logo, 0.2 / 0.36, |at| at[0] < 0.2);
    assert_noted(&logo, "what is opaque was taken");
    let icon = cut_out(|x, _| (x < 0.9).then_some(if x < 0.1 { 0.11 } else { 0.0 }));
    assert_eq!(share(&icon, |at| at[0] <= 0.1), 1.0);
    assert_noted(&icon, "paint it dark");
    let face = cut_out(|x, _| (x < 0.85).then_some(if x < 0.05 { 1.0 } else { 0.12 }));
    assert_share(&face, 0.096 / 0.146, |at| at[0] > 0.05);
}

#[test]
fn faint_smooth_shapes_are_neither_paper_nor_grain() {
    let drawn = |ink: &dyn Fn(f64, f64) -> f64| read(&painted(ink), json!({"extent": "0,1,0,1"})).unwrap();
    let bump = |x: f64, y: f64, deviation: f64| (-0.5 * (x.hypot(y - 0.5) / deviation).powi(2)).exp();
    let mix = drawn(&|x, y| 0.16 * bump(x - 0.5, y, 0.17) + 0.8 * bump(x - 0.75, y, 0.025));
    assert_share(&mix, 0.5 * 0.004624 / (0.004624 + 0.0005), |at| at[0] < 0.5);
    assert_share(&drawn(&|x, y| 0.27 * bump(x - 0.5, y, 0.25)), 0.6827 / 0.9545, |at| {
        (at[0] - 0.5).abs() < 0.25
    });
}

#[test]
fn a_lone_number_does_not_stand_in_for_an_unreadable_array() {
    let array =
        |name: &str, shape, size| (format!("{name}.npy"), npy("'|u1'", "False", shape, &vec![1; size]));
    refused(zipped(&[array("n", "(1,)", 1), array("cube", "(2, 2, 2)", 8)]), json!({}), "`cube` (3 axes)");
}

#[test]
fn formulas_that_may_be_uncalculated_are_noted() {
    let mut parts = unzipped(&fixture("placeholders.xlsx"));
    let row = "<row><c><f>1+1</f><v>2</v></c><c><f>2+2</f><v>0</v></c></row>";
    parts.iter_mut().find(|(name, _)| name.ends_with("sheet1.xml")).unwrap().1 =
        format!("<worksheet><sheetData>{row}{row}</sheetData></worksheet>").into();
    assert_noted(&read(&zipped(&parts), json!({})).unwrap(), "saved value of 2 formulas");
}

#[test]
fn a_remark_beside_a_table_gets_its_remedy() {
    refused("x,y\n1,2\n3,4\n5,6,check\n7,8\n", json!({}), "clear the extra cell");
}

#[test]
fn properties_named_in_other_scripts_stay_apart() {
    let ply =
        "ply\nformat ascii 1.0\nelement vertex 1\nproperty float 重\nproperty float 高\nend_header\n1 2\n";
    assert_eq!(
        read(ply.as_bytes(), json!({"columns": "u9ad8,u91cd"})).unwrap().points.as_slice(),
        [2.0, 1.0]
    );
}

#[test]
fn the_jpeg_decoder_s_mode_is_kept_out_of_messages() {
    let mut bytes = fixture("ringing.jpg");
    let frame = bytes.windows(2).position(|marker| marker == b"\xFF\xC0").unwrap();
    bytes.splice(frame..frame, [1; 8]);
    let message = read(&bytes, json!({})).unwrap_err().to_string();
    assert!(message.contains("damaged") && !message.contains("strict"), "{message}");
}

#[test]
fn a_draw_is_repeatable_continuous_and_in_random_order() {
    let drawn = table("grey.png", json!({"extent": "0,48,0,32"}));
    assert_eq!(drawn, table("grey.png", json!({"extent": "0,48,0,32"})));
    assert_share(&drawn, 0.125, |at| at[0].fract() < 0.25 && at[1].fract() < 0.5);
    assert!((drawn.points.columns(0, 1000).row(1).mean() - 12.0).abs() < 1.0);
    assert_eq!(table("grey.png", json!({"count": 7, "columns": "1"})).points.shape(), (1, 7));
    refused(fixture("grey.png"), json!({"count": 0}), "`count` is 0");
    refused(fixture("box.obj"), json!({"count": 1_000_001}), "--max-dataset-rows");
}

#[test]
fn a_cloud_gives_its_vertices() {
    for name in ["cloud-text.ply", "cloud-little.ply", "cloud-big.ply"] {
        let cloud = table(name, json!({}));
        assert_eq!(cloud.points.as_slice(), [1.5, -2.0, 7.0, 0.25, 3000.0, 7.0, -0.004, 6.0, 7.0]);
        assert_noted(&cloud, "`nx`, `red`");
        assert_eq!(cloud.names.unwrap(), ["x", "y", "z"]);
        assert_eq!(
            table(name, json!({"columns": "red,x", "skip_rows": 2})).points.as_slice(),
            [202.0, -0.004]
        );
        refused(fixture(name), json!({"columns": "nx"}), "`nx` of vertex 0");
    }
    let text = String::from_utf8(fixture("cloud-text.ply")).unwrap();
    for saved in [
        format!("\u{FEFF}{}", text.replace('\n', " \r\n")),
        text.replace('\n', "\r"),
        text.replace("red", "flatness_(0.5)"),
    ] {
        assert_eq!(read(saved.as_bytes(), json!({"columns": "x,y"})).unwrap().points.as_slice(), ROWS);
    }
    refused(text.replace("vertex 3", "vertex 2"), json!({}), "more than its header declares");
    refused(text.replace("vertex 3", "vertex 4"), json!({}), "ends before");
    refused(text.replace(" 201", " 201 5"), json!({}), "line 12: this `vertex` has more values");
    let obj = b"v 1.5 -2 0 1 0 0\nv 0.25 3e3 0 1 0 0\nv -.004 6 0 1 0 0\n";
    assert_eq!(read(obj, json!({"columns": "x,y"})).unwrap().points.as_slice(), ROWS);
    let labelled = read(b"v 1 2 3\ns 4 5 6\n", json!({"transpose": true, "index": true})).unwrap();
    assert_eq!(labelled.names.unwrap(), ["v", "s"]);
}

#[test]
fn a_mesh_s_surface_is_drawn_by_area() {
    for name in ["box.ply", "box-text.ply", "box.obj"] {
        let surface = table(name, json!({}));
        // The box is 2 by 4 by 6.
        for (axis, half, area) in [(0, 1.0, 48.0), (1, 2.0, 24.0), (2, 3.0, 16.0)] {
            assert_share(&surface, area / 88.0, |at| at[axis].abs() == half);
        }
        assert_share(&surface, 12.0 / 88.0, |at| {
            at[0].abs() == 1.0 && at[1].abs() < 1.0 && at[2].abs() < 1.5
        });
    }
    // An L of three squares, from a corner that cannot see all of it, and a square above it.
    let obj = "# two faces\nmtllib gone.mtl\no L\nv 2 1 0\nv 1 1 0\nv 1 2 0\nv 0 2 0\nv 0 0 0\nv 2 0 0\nvt 0 0\n\
               usemtl red\nf 1/1 2/1 3/1 \\\n4/1 5/1 6/1\nv 0 0 1\nv 1 0 1\nv 1 1 1\nv 0 1 1\nf -4//1 -3//1 -2//1 -1//1\n";
    let faces = read(obj.as_bytes(), json!({})).unwrap();
    assert_eq!(share(&faces, |at| at[0] > 1.0 && at[1] > 1.0), 0.0);
    assert_share(&faces, 0.25, |at| at[2] == 1.0);
    assert_share(&faces, 0.25, |at| at[0] > 1.0);
    refused(obj.replace("-4//1", "11"), json!({}), "vertex 11, but the file has 10");
    refused(obj.replace("-4//1", "-11"), json!({}), "line 18: `-11` names no vertex");
    refused(obj.replace("v 1 2 0", "v 1,5 2 0"), json!({}), "line 6: `1,5`");
    refused("v 0 0 0\nv 1 1 1\nv 2 2 2\nf 1 2 3\n", json!({}), "no area");
}

#[test]
fn the_one_table_in_a_file_is_found_and_takes_the_usual_options() {
    let names =
        "plain.npz compressed.npz v6.mat v7.mat struct.mat pandas.xlsx dated.xlsx titled.xlsx formulas.xlsx";
    for name in names.split(' ') {
        let found = table(name, json!({}));
        assert_eq!(found.points.as_slice(), ROWS, "{name}");
        assert_eq!(found.names, name.ends_with("xlsx").then(|| vec!["x".into(), "y".into()]), "{name}");
    }
    for name in ["compressed.npz", "v7.mat"] {
        assert_eq!(table(name, json!({"skip_rows": 1, "index": true})).points.as_slice(), [3000.0, 6.0]);
    }
    let turned = table("titled.xlsx", json!({"skip_rows": 5, "header": false, "transpose": true}));
    assert_eq!(turned.points.as_slice(), [0.25, -0.004, 3000.0, 6.0]);
    assert_noted(&table("titled.xlsx", json!({})), "row 2 was left out as a title");
    assert_noted(&table("struct.mat", json!({})), "`run.log.xy`");
}

#[test]
fn one_of_several_tables_is_picked_by_name() {
    for (name, fields, listed) in [
        ("several.npz", json!({"table": "goal"}), "`start` (5 by 2), `goal` (3 by 2)"),
        ("several.mat", json!({"table": "goal", "transpose": true}), "`start` (2 by 2), `goal` (2 by 3)"),
        ("several.xlsx", json!({"table": "r&d goal"}), "`Start` (6 numbers), `R&D goal` (6 numbers)"),
    ] {
        assert_eq!(table(name, fields).points.as_slice(), ROWS);
        refused(fixture(name), json!({}), listed);
        refused(fixture(name), json!({"table": "end"}), "goal`");
    }
    assert_eq!(table("several.mat", json!({"table": "start"})).points.as_slice(), [1.0, -2.0, 3.0, 4.0]);
    refused(fixture("v7.mat"), json!({"table": "gain"}), "is complex");
    refused(fixture("compressed.npz"), json!({"table": "names"}), "not real numbers");
}

#[test]
fn a_cell_that_holds_no_number_is_never_read_as_one() {
    for name in ["uncalculated.xlsx", "placeholders.xlsx"] {
        refused(fixture(name), json!({}), "row 2: a formula was saved without its value");
    }
    assert_eq!(table("uncalculated.xlsx", json!({"columns": "x,y"})).points.as_slice(), ROWS);
    refused(fixture("uncalculated.xlsx"), json!({"columns": "x,day"}), "`a date`");
    let below = |cells: &str| {
        workbook(&format!("<row><c><v>1.25</v></c><c><v>2</v></c></row><row><c><v>3</v></c>{cells}</row>"))
    };
    refused(
        below("</row><row><c><v>5</v></c><c><v>6</v></c>"),
        json!({}),
        "row 2: column 1 (counted from 0) is empty",
    );
    refused(below(r#"<c t="e"><f>1/0</f><v>#DIV/0!</v></c>"#), json!({}), "`#DIV/0!`");
    refused(below(r#"<c t="b"><v>1</v></c>"#), json!({}), "`TRUE`");
    let as_text = below(r#"<c t="inlineStr"><is><r><t>4,</t></r><r><t>5</t></r></is></c>"#);
    refused(&as_text, json!({}), "`4,5`");
    assert_eq!(read(&as_text, json!({"decimal": "comma"})).unwrap().points.as_slice(), [1.25, 2.0, 3.0, 4.5]);
    assert_noted(&read(&below("<c><f>SUM(B1)</f><v>2</v></c>"), json!({})).unwrap(), "if it is a total");
}

#[test]
fn an_option_with_no_effect_is_noted() {
    for (name, option, value) in [
        ("grey.png", "transpose", json!(true)),
        ("grey.png", "table", json!("a")),
        ("box.obj", "skip_rows", json!(1)),
        ("cloud-big.ply", "count", json!(5)),
        ("plain.npz", "invert", json!(true)),
        ("v6.mat", "extent", json!("0,1,0,1")),
        ("pandas.xlsx", "delimiter", json!("comma")),
    ] {
        let noted = table(name, json!({option: value}));
        assert_noted(&noted, &format!("`{option}` has no effect"));
        assert_eq!(noted.points, table(name, json!({})).points);
    }
    assert_noted(&read(b"1 2\n3 4\n", json!({"count": 5})).unwrap(), "`count` has no effect");
}

#[test]
fn other_forms_are_named() {
    let zip_of =
        |names: &[&str]| zipped(&names.iter().map(|name| (name.to_string(), vec![b'1'])).collect::<Vec<_>>());
    for (bytes, words) in [
        (fixture("other.gif"), "GIF"),
        (fixture("other.webp"), "WebP"),
        (fixture("other.bmp"), "BMP"),
        (fixture("other.tiff"), "TIFF"),
        (fixture("other.stl"), "STL"),
        (fixture("v4.mat"), "v4 file; save it again"),
        (b"MATLAB 7.3 MAT-file".to_vec(), "'-v7'"),
        (b"\0\0\0\x18ftypheic".to_vec(), "HEIC"),
        (b"<?xml version=\"1.0\"?>\n<svg/>".to_vec(), "SVG"),
        (b"\xD0\xCF\x11\xE0\xA1\xB1".to_vec(), "save it as .xlsx"),
        (zip_of(&["mimetype", "content.xml"]), ".ods"),
        (zip_of(&["points.csv"]), "`points.csv`; unpack it"),
    ] {
        refused(bytes, json!({}), words);
    }
}

#[test]
fn a_file_that_is_cut_short_is_refused() {
    for name in
        "scan.png scan.jpg progressive.jpg box.ply compressed.npz v6.mat v7.mat pandas.xlsx".split(' ')
    {
        let bytes = fixture(name);
        refused(&bytes[..bytes.len() - 40], json!({}), "cut short");
    }
}

fn png_that_claims(side: u32) -> Vec<u8> {
    let mut bytes = fixture("grey.png");
    bytes[16..24].copy_from_slice(&side.to_be_bytes().repeat(2));
    let mut checksum = flate2::Crc::new();
    checksum.update(&bytes[12..29]);
    bytes[29..33].copy_from_slice(&checksum.sum().to_be_bytes());
    bytes
}

fn jpeg_that_claims(side: u16) -> Vec<u8> {
    let mut bytes = fixture("ringing.jpg");
    let frame = bytes.windows(2).position(|marker| marker == b"\xFF\xC0").unwrap();
    bytes[frame + 5..frame + 9].copy_from_slice(&side.to_be_bytes().repeat(2));
    bytes
}

/// A compressed column of `rows` zeros, of one byte each.
fn mat_of_zeros(rows: u32, claimed: u32) -> Vec<u8> {
    let words = [14, 48 + claimed, 6, 8, 6, 0, 5, 8, rows, 1, 0x1_0001, u32::from(b'a'), 2, rows];
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::fast());
    encoder
        .write_all(&[words.map(u32::to_le_bytes).as_flattened(), &vec![0; rows as usize]].concat())
        .unwrap();
    let packed = encoder.finish().unwrap();
    [&fixture("v7.mat")[..128], &15_u32.to_le_bytes(), &(packed.len() as u32).to_le_bytes(), &packed].concat()
}

fn npz_of_zeros(rows: usize) -> Vec<u8> {
    zipped(&[("a.npy".to_owned(), npy("'|u1'", "False", &format!("({rows},)"), &vec![0; rows]))])
}

#[test]
fn bombs_and_false_sizes_are_refused() {
    let mut understated = npz_of_zeros(3 << 20);
    let entry = understated.windows(4).rposition(|mark| mark == b"PK\x01\x02").unwrap();
    understated[entry + 24..entry + 28].copy_from_slice(&2000_u32.to_le_bytes());
    let ply = |count: u64| {
        format!(
            "ply\nformat binary_little_endian 1.0\nelement vertex {count}\nproperty uchar x\nend_header\n"
        )
    };
    let far_apart: String =
        (1..200).map(|row| format!(r#"<row><c><v>1</v></c><c r="XFD{row}"><v>1</v></c></row>"#)).collect();
    for (bytes, words) in [
        (png_that_claims(2_000_000_000), "64000000 pixels"),
        (png_that_claims(1000), "limit of 2 MiB"),
        (png_that_claims(500), "damaged"),
        (jpeg_that_claims(60_000), "64000000 pixels"),
        (jpeg_that_claims(1000), "limit of 2 MiB"),
        (jpeg_that_claims(700), "damaged"),
        (npz_of_zeros(3 << 20), "limit of 2 MiB"),
        (npz_of_zeros(1 << 19), "limit of 262144 numbers"),
        (understated, "damaged"),
        (mat_of_zeros(3 << 20, 3 << 20), "limit of 2 MiB"),
        (mat_of_zeros(3 << 20, 2000), "longer than it declares"),
        (mat_of_zeros(8, 2000), "damaged"),
        (ply(u64::MAX).into(), "ends before"),
        ((ply(1 << 19) + &"1".repeat(1 << 19)).into(), "limit of 2 MiB"),
        (workbook(&" ".repeat(3 << 20)), "limit of 2 MiB"),
        (workbook(&"<a>".repeat(100)), "nested too deeply"),
        (workbook(&far_apart), "16384 columns"),
        (b"PK\x05\x06".repeat(100), "32 archives"),
    ] {
        refused(bytes, json!({}), words);
    }
}

#[test]
fn the_memory_for_a_file_is_reckoned_from_its_decoded_size() {
    let form = FormOptions { count: Some(1), ..FormOptions::default() };
    for (bytes, at_least) in [
        (png_that_claims(4000), 3 * 4000 * 4000),
        (jpeg_that_claims(4000), 3 * 4000 * 4000),
        (npz_of_zeros(1 << 19), 9 << 19),
        (mat_of_zeros(1 << 19, 1 << 19), 9 << 19),
        (workbook(&" ".repeat(3 << 20)), 3 << 20),
    ] {
        let needed = memory_needed(&bytes, &Options::default(), &form, 256);
        assert!((at_least..10 * at_least).contains(&needed), "{needed} for {at_least}");
    }
}
