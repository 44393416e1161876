//! Uploads. How tables are read is tested beside their reader.

use drover::client::Listing;
use drover::table::{FormOptions, Options};
use serde_json::json;

use crate::app::{TestApp, assert_says};
use crate::samples::{named_job, points_file, with};

#[test]
fn a_spreadsheet_s_file_is_stored_with_the_columns_that_were_picked() {
    let mut app = TestApp::without_workers(&[]);
    let file = "\u{FEFF}höhe;y & z;t\r\n1,5;2;7\r\n2,5;4;8\r\n";
    let options = Options { columns: Some("y & z,höhe".to_owned()), ..Options::default() };
    let id = app.client.upload_dataset(file.as_bytes(), &options).unwrap().id;
    app.restart(libc::SIGKILL);
    let dataset = app.client.dataset(&id).unwrap();
    assert_eq!((dataset.rows, dataset.columns, dataset.mean), (2, 2, vec![3.0, 2.0]));
    assert_eq!(dataset.names.unwrap(), ["y & z", "höhe"]);
    app.client.delete_dataset(&id).unwrap();
    app.web.get(&format!("/v1/datasets/{id}")).refused(404, &id);
}

#[test]
fn a_broken_or_long_table_is_refused_and_a_repeated_upload_is_stored_once() {
    let app = TestApp::without_workers(&["--max-dataset-rows", "3"]);
    app.web.send("POST", "/v1/datasets", "1,2\n3,4\n5,x\n").refused(422, "line 3");
    assert_says(&app.web.send("POST", "/v1/datasets", "1 2\n".repeat(4)).expect(422).text(), "limit");
    app.web.send("POST", "/v1/datasets?colums=0", "1 2\n").refused(400, "`columns`");
    let keyed = app.web.with("idempotency-key", "upload");
    for _ in 0..2 {
        keyed.send("POST", "/v1/datasets", "1 2\n3 5\n").expect(201);
    }
    keyed.send("POST", "/v1/datasets?columns=0", "1 2\n3 5\n").refused(422, "another request");
    assert_eq!(app.client.datasets(&Listing::default()).unwrap().items.len(), 1);
}

fn shape(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/fixtures/shapes/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

#[test]
fn a_picture_is_stored_as_points_within_its_extent() {
    let app = TestApp::without_workers(&[]);
    let mut form = FormOptions::default();
    (form.extent, form.count) = (Some([-48.0, 0.0, 0.0, 32.0]), Some(5000));
    let dataset = app.client.upload_dataset_with(&shape("grey.png"), &Options::default(), &form).unwrap();
    assert_eq!((dataset.rows, dataset.columns, dataset.names), (5000, 2, None));
    // The centroid of the fixture's L.
    assert!(
        (dataset.mean[0] + 31.0).abs() < 0.5 && (dataset.mean[1] - 12.0).abs() < 0.5,
        "{:?}",
        dataset.mean
    );

    let upload = |query: &str, name| app.web.send("POST", &format!("/v1/datasets?{query}"), shape(name));
    upload("extent=0,1,2", "grey.png").refused(400, "four numbers");
    upload("extnt=0,1,0,1", "grey.png").refused(400, "`extent`");
    upload("count=0", "grey.png").refused(422, "`count`");
    upload("", "several.npz").refused(422, "`goal`");
    assert_eq!(upload("table=goal&skip_rows=1", "several.npz").expect(201).json()["rows"], 2);
}

#[test]
fn a_picture_s_options_are_part_of_a_repeated_upload() {
    let app = TestApp::without_workers(&[]);
    let keyed = app.web.with("idempotency-key", "picture");
    for extent in ["0,3,0,2", "0.0,3.0,0,2"] {
        keyed.send("POST", &format!("/v1/datasets?extent={extent}"), shape("grey.png")).expect(201);
    }
    keyed.send("POST", "/v1/datasets?extent=0,6,0,4", shape("grey.png")).refused(422, "another request");
    assert_eq!(app.client.datasets(&Listing::default()).unwrap().items.len(), 1);
}

#[test]
fn a_stored_dataset_s_columns_reach_the_worker_and_the_policy_by_name() {
    let app = TestApp::start(&[]);
    let upload = |header: &str| {
        let id =
            app.web.send("POST", "/v1/datasets", format!("{header}\n{}", points_file(2500))).text_at("/id");
        json!({"type": "samples", "dataset": id})
    };
    let swapped = upload("speed,place");
    let job = with(named_job(), "/initial", swapped.clone());
    assert_says(&app.web.post("/v1/jobs/validate", &job).text_at("/notes/0"), "order `place`, `speed`");
    let policy = app.download(&app.train(&job));
    let file = drover::table::read(points_file(2500).as_bytes(), &Options::default()).unwrap();
    assert!(**policy.problem.datasets.values().next().unwrap() == file.points.select_rows(&[1, 0]));

    let twice = with(with(job, "/target", swapped), "/target/dims", json!([1, 0]));
    app.web.post("/v1/jobs", &twice).invalid("/target/dataset", "a second time");
    let in_part = with(named_job(), "/initial", upload("speed,position"));
    app.web.post("/v1/jobs", &in_part).invalid("/initial/dataset", "no column is named `place`");
}

#[test]
fn a_dataset_gives_back_evenly_spaced_points() {
    let app = TestApp::without_workers(&[]);
    let id = app.client.upload_dataset(b"0 5\n1 6\n2 7\n3 8\n", &Options::default()).unwrap().id;
    let ask = |query: &str| app.web.get(&format!("/v1/datasets/{id}/points{query}"));
    assert_eq!(ask("?count=2").expect(200).json()["points"], json!([[0.0, 5.0], [2.0, 7.0]]));
    assert_eq!(ask("").expect(200).json()["points"][3], json!([3.0, 8.0]));
    ask("?count=5001").refused(422, "1 to 5000");
}
