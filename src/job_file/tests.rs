use serde_json::{Value, json};

use super::*;

const YAML: &str = "\
---
# y and n are names here, not booleans
horizon: 2.0
dynamics: {type: expression, states: [y], controls: [n], next: [y + 1e-1*n]}
initial: &start
  type: gaussian
  mean: [0]
  covariance: 1e-4
target:
  <<: *start
  mean: [-2]
constraints: {controls: {low: -.inf, high: 3}}
";

const TOML: &str = r#"
horizon = 2
initial = { type = "gaussian", mean = [0], covariance = 1e-4 }
target = { type = "gaussian", mean = [-2.0], covariance = 0.0001 }
constraints.controls = { low = -inf, high = 3 }

[dynamics]
type = "expression"
states = ["y"]
controls = ["n"]
next = ["y + 1e-1*n"]
"#;

fn parse(bytes: impl AsRef<[u8]>, path: impl AsRef<Path>) -> Result<JobFile, Invalid> {
    JobFile::read(bytes.as_ref(), path.as_ref(), &Limits::default())
}

/// Reads a job that starts from `law`, in a folder that also holds `data/points.csv`.
fn starting_from(law: Value) -> Result<JobFile, Invalid> {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("data")).unwrap();
    fs::write(folder.path().join("data/points.csv"), "robot;x;y\na;1,5;7\nb;2,5;9\n").unwrap();
    let mut job = json!(parse(TOML, "job.toml").unwrap().spec);
    job["initial"] = law;
    parse(job.to_string(), folder.path().join("job.json"))
}

#[test]
fn all_three_syntaxes_read_the_same_in_any_encoding_and_under_any_name() {
    let expected = parse(YAML, "job.yaml").unwrap();
    assert_eq!(
        expected.check(&Limits::default()).unwrap().saturation.unwrap().bounds.low[0],
        f64::NEG_INFINITY
    );
    let json = format!("{:#}", json!(expected.spec));
    for (text, path) in [(YAML, "job.YML"), (TOML, "job.toml"), (&json, "job.json")] {
        let windows: Vec<u8> = format!("\u{FEFF}{}", text.replace('\n', "\r\n"))
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        for (bytes, path) in [(text.as_bytes(), path), (&windows, path), (text.as_bytes(), "-")] {
            assert_eq!(parse(bytes, path).unwrap().spec, expected.spec, "{path}");
        }
    }
}

#[test]
fn a_syntax_error_gives_its_line() {
    let detail = |text: &str, path| parse(text, path).unwrap_err().detail;
    assert!(detail("horizon: 2\ncost:\n\tstate: 1\n", "job.yaml").contains("line 3"));
    assert!(detail("horizon = 2\nname = swarm\n", "job.toml").contains("line 2 column 8"));
    assert!(detail("horizon =\u{A0}2\n", "job.toml").contains("no-break"));
    assert!(detail("horizon: 2\nhorizon: 3\n", "job.yaml").contains("duplicate"));
    assert_eq!(parse(YAML.replace("1e-4", ".nan"), "job.yaml").unwrap_err().pointer, "/initial/covariance");
}

#[test]
fn a_table_beside_the_job_becomes_a_dataset() {
    let samples = json!({"type": "samples", "file": "data\\points.csv", "columns": ["x"]});
    let file = starting_from(json!({"type": "product", "parts": [samples]})).unwrap();
    assert_eq!(file.check(&Limits::default()).unwrap().initial.moments().mean[0], 2.0);
    assert_eq!(file.server_reference(), None);
    assert_eq!(
        file.job(&["uploaded".into()]).0.dataset_ids(),
        [("/initial/parts/0/dataset".into(), "uploaded".into())]
    );
}

#[test]
fn a_picture_s_options_stand_beside_its_file() {
    let picture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/shapes/grey.png");
    for extent in [json!([-6, 0.5, 0, 4]), json!("-6,0.5,0,4")] {
        let law = json!({"type": "samples", "file": picture, "extent": extent, "count": 5e2, "columns": 0});
        let table = starting_from(law).unwrap().tables.remove(0);
        assert_eq!((table.form.extent, table.points.shape()), (Some([-6.0, 0.5, 0.0, 4.0]), (1, 500)));
        assert!(table.points.min() < -4.0);
    }
}

#[test]
fn a_fault_in_a_table_is_pinned_on_the_field_that_the_user_wrote() {
    let cases = [
        (json!({"file": "gone.csv"}), "/initial/file", "cannot read"),
        (json!({"file": "data"}), "/initial/file", "not a plain file"),
        (json!({}), "/initial/file", "line 2: column `robot` holds text"),
        (json!({"columns": [1, "x"]}), "/initial/file", "2 coordinates, but the plant has 1 state"),
        (json!({"colums": "x"}), "/initial/colums", "`columns`?"),
        (json!({"decimal": "dot"}), "/initial/decimal", "`point`"),
        (json!({"extnt": [0, 1, 0, 1]}), "/initial/extnt", "`extent`?"),
        (json!({"extent": [0, 1, 2]}), "/initial/extent", "four numbers"),
        (json!({"extent": [0, 1, 2, -2]}), "/initial/extent", "bottom < top"),
        (json!({"count": -5}), "/initial/count", "whole number"),
        (json!({"points": [[1]]}), "/initial/points", "keep one"),
    ];
    for (fields, pointer, words) in cases {
        let mut law = json!({"type": "samples", "file": "data/points.csv"});
        law.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        let invalid = starting_from(law).and_then(|file| file.check(&Limits::default())).unwrap_err();
        assert!(invalid.pointer == pointer && invalid.detail.contains(words), "{invalid}");
    }
}

/// A job for a plant with the states `a`, `b` and `c`, beside the table `t.csv` whose one row is 1, 2, and so on.
fn with_header(header: &str, initial: Value, target: Value) -> Result<JobFile, Invalid> {
    let folder = tempfile::tempdir().unwrap();
    let row: Vec<_> = (1..=header.split(',').count()).map(|value| value.to_string()).collect();
    fs::write(folder.path().join("t.csv"), format!("{header}\n{}\n", row.join(","))).unwrap();
    let states = ["a", "b", "c"];
    let dynamics = json!({"type": "expression", "states": states, "controls": ["u"], "next": states});
    let job = json!({"horizon": 1, "dynamics": dynamics, "initial": initial, "target": target});
    parse(job.to_string(), folder.path().join("job.json"))
}

#[test]
fn a_header_is_matched_to_the_states_that_its_law_speaks_of() {
    let table = json!({"type": "samples", "file": "t.csv"});
    let normal = |size: usize| json!({"type": "gaussian", "mean": vec![0; size], "covariance": 1});
    let product = json!({"type": "product", "parts": [normal(1), {"type": "product", "parts": [table]}]});
    let on = |mut law: Value, dims: Value| {
        law["dims"] = dims;
        law
    };
    for (header, initial, target, point) in [
        ("c,a,b", table.clone(), normal(3), &[2.0, 3.0, 1.0][..]),
        ("c,b", product.clone(), normal(3), &[2.0, 1.0]),
        ("a,b,c", normal(3), on(table.clone(), json!([2, 0])), &[3.0, 1.0]),
        ("a,b", normal(3), on(product.clone(), json!([2, 1, 0])), &[2.0, 1.0]),
    ] {
        let file = with_header(header, initial, target).unwrap();
        assert_eq!(file.tables[0].points.as_slice(), point, "{header}");
        assert!(file.tables[0].notes[0].contains("by name"));
    }
    let misplaced = with_header("a,b", product, normal(3)).unwrap_err();
    assert_eq!(misplaced.pointer, "/initial/parts/1/parts/0/file");
    let picked = json!({"type": "samples", "file": "t.csv", "columns": ["b", "a", "c"]});
    assert_eq!(with_header("a,b,c", picked, normal(3)).unwrap_err().pointer, "/initial/columns");
}

#[test]
fn the_published_schema_is_current() {
    let published = fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/api/job.schema.json")).unwrap_or_default();
    let is_current = serde_json::from_slice::<Value>(&published).is_ok_and(|published| published == schema());
    assert!(is_current, "run `drover schema > api/job.schema.json`");
}
