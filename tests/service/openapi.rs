//! The OpenAPI document: kept in the repository, and true.

use std::process::Command;

use crate::app::{TestApp, stdout};
use crate::drills::scale;
use crate::samples::{affine_policy, points_file, quick_job};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

#[test]
fn the_kept_openapi_document_is_the_served_one() {
    let (served, path) =
        (TestApp::without_workers(&[]).web.get("/openapi.json").text(), format!("{ROOT}/api/openapi.json"));
    if std::env::var_os("UPDATE_OPENAPI").is_some() {
        std::fs::write(&path, &served).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).unwrap() == served,
        "run this test with UPDATE_OPENAPI=1, and review the change"
    );
}

#[test]
#[ignore = "a drill: `make test-drills`"]
fn drill_schemathesis_finds_no_server_error_and_no_mismatch() {
    let mut app = TestApp::start(&["--max-rollout-numbers", "100000"]);
    let job = app.submit(&quick_job());
    let policy = app.policy_of(&job);
    let dataset = app.web.send("POST", "/v1/datasets", points_file(50)).text_at("/id");
    app.client.deploy("arm", &app.import(&affine_policy(0.0)), false).unwrap();
    app.client.deploy("arm", &policy, true).unwrap();
    // With no workers, the jobs that it makes up only queue.
    app.flags.extend(["--workers", "0", "--max-queue", "1000000"].map(String::from));
    app.restart(libc::SIGTERM);

    // Real ids take it past the 404s.
    let mut settings = String::new();
    for (resource, parameters) in [
        ("jobs", format!("'path.id' = '{job}', 'query.wait' = 0")),
        ("policies", format!("'path.id' = '{policy}'")),
        ("datasets", format!("'path.id' = '{dataset}'")),
        ("deployments|models", "'path.name' = 'arm', 'path.version' = '2'".to_owned()),
    ] {
        settings += &format!(
            "[[operations]]\ninclude-path-regex = '/({resource})/'\nparameters = {{ {parameters} }}\n"
        );
    }
    std::fs::write(app.folder.path().join("schemathesis.toml"), settings).unwrap();
    let tools = stdout(&Command::new(format!("{ROOT}/scripts/python-env.sh")).output().unwrap());
    let checks = "not_a_server_error,status_code_conformance,content_type_conformance,\
                  response_headers_conformance,response_schema_conformance";
    // Deletions come last, since they take those ids away.
    for selection in ["--exclude-method", "--include-method"] {
        let mut run = Command::new(format!("{tools}/schemathesis"));
        run.args(["run", &format!("{}/openapi.json", app.url), selection, "DELETE", "--checks", checks]);
        run.args([
            "--phases",
            scale("examples,fuzzing", "examples,coverage,fuzzing"),
            "--seed",
            "1",
            "--no-color",
        ]);
        run.args(["--max-examples", scale("20", "200"), "--generation-database", "none"]);
        run.args(["--suppress-health-check", "all"])
            .current_dir(app.folder.path())
            .env("NO_PROXY", "127.0.0.1");
        println!("{}", stdout(&run.output().unwrap()).rsplit("SUMMARY").next().unwrap());
    }
    let [answered, refused, failed] =
        [2, 4, 5].map(|class| app.gauge(&format!("drover_responses_total{{class=\"{class}xx\"}}")));
    println!("{answered} requests answered, {refused} refused, {failed} failed");
    assert!(answered > 50.0 && failed == 0.0);
}
