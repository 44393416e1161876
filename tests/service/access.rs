//! Tokens, and what protects a server that has none.

use drover::protocol::{POLICY, START};
use serde_json::json;

use crate::app::{TestApp, assert_says, drover, stderr, stdout};
use crate::samples::{affine_policy, quick_job};
use crate::stand_in::{app_with_stand_in, take_ticket};

#[test]
fn every_documented_route_asks_for_its_scope() {
    let app = TestApp::without_workers(&[]);
    let [control, read, full] =
        ["control", "read", "full"].map(|scope| app.web.with_token(&app.token(scope)));
    let document = app.web.get("/openapi.json").expect(200).json();
    let mut allowed = [const { Vec::new() }; 3];
    for (path, item) in document["paths"].as_object().unwrap() {
        for (method, operation) in item.as_object().unwrap() {
            let (method, path) = (method.to_uppercase(), path.replace(['{', '}'], ""));
            let callers = [&app.web, &control, &read, &full];
            let statuses = callers.map(|caller| caller.send(&method, &path, "{}").status);
            let least = statuses.iter().position(|status| ![401, 403].contains(status)).unwrap();
            assert_eq!(statuses[..least], [401, 403, 403][..least], "{method} {path}");
            let documented = operation["security"][0]["token"][0].as_str();
            assert_eq!(
                documented,
                [None, Some("control"), Some("read"), Some("full")][least],
                "{method} {path}"
            );
            // What a lesser caller may do besides looking.
            if least == 0 || least < 3 && method != "GET" {
                allowed[least].push(path.rsplit('/').next().unwrap().to_owned());
            }
        }
    }
    allowed.iter_mut().for_each(|routes| routes.sort());
    assert_eq!(allowed[0], ["healthz", "live", "openapi.json", "ready", "readyz", "v2"]);
    assert_eq!(allowed[1], ["control", "control", "infer", "infer"]);
    assert_eq!(allowed[2], ["rollout", "try", "validate"]);
}

#[test]
fn a_token_is_stored_hashed_and_revoking_the_last_does_not_open_the_server() {
    let mut app = TestApp::without_workers(&["--log", "debug"]);
    let route = format!("/v1/policies/{}/control", app.import(&affine_policy(0.0)));
    let (token, query) = (app.token("control"), json!({"step": 0, "state": [0, 0]}));
    app.web.with_token(&token).post(&route, &query).expect(200);
    assert_eq!(
        app.web.post(&route, &query).refused(401, "needs a token").header("www-authenticate"),
        "Bearer"
    );
    for file in std::fs::read_dir(app.data_dir()).unwrap() {
        assert!(!String::from_utf8_lossy(&std::fs::read(file.unwrap().path()).unwrap()).contains(&token));
    }
    assert!(!(app.log() + &stdout(&app.command(&["tokens", "list", "--json"]))).contains(&token));

    assert_says(&stderr(&app.command(&["tokens", "revoke", "nobody"])), "no token `nobody`");
    stdout(&app.command(&["tokens", "revoke", "control"]));
    app.web.with_token(&token).post(&route, &query).refused(401, "revoked");
    app.restart(libc::SIGTERM);
    app.web.post(&route, &query).expect(401);
    app.flags.push("--no-auth".to_owned());
    app.restart(libc::SIGTERM);
    app.web.post(&route, &query).expect(200);
}

#[test]
fn a_server_without_tokens_refuses_to_listen_beyond_loopback() {
    let folder = tempfile::tempdir().unwrap();
    // With no worker it could not start, even if the refusal were missing.
    let flags = ["serve", "--listen", "0.0.0.0:0", "--worker-path", "/nowhere", "--data-dir"];
    let serving = drover().args(flags).arg(folder.path()).output();
    assert_says(&stderr(&serving.unwrap()), "drover tokens create");
}

#[test]
fn a_page_from_elsewhere_cannot_drive_a_server_without_tokens() {
    let app = TestApp::without_workers(&["--allowed-host", "lab.example"]);
    for origin in ["https://other.example", "null", "http://127.0.0.1:1", "http://lab.example:81"] {
        app.web.with("origin", origin).post("/v1/jobs", &quick_job()).refused(403, origin);
    }
    let rebound = app.web.with("host", "other.example:8080").with("origin", "http://other.example:8080");
    rebound.get("/v1/jobs").refused(403, "--allowed-host");
    assert_eq!(app.gauge("drover_queue_depth"), 0.0);

    app.web.with("origin", &app.url).post("/v1/jobs", &quick_job()).expect(202);
    app.web.with("origin", "https://lab.example").get("/v1/jobs").expect(200);
    for host in ["localhost:8080", "[::1]:8080", "LAB.example"] {
        app.web.with("host", host).get("/v1/jobs").expect(200);
    }
}

#[test]
fn a_worker_s_credential_covers_its_own_job_and_nothing_else() {
    let app = app_with_stand_in(0, "", &[]);
    let admin = app.web.with_token(&app.token("full"));
    let ids = [(); 2].map(|()| admin.post("/v1/jobs", &quick_job()).text_at("/id"));
    let (_, worker) = take_ticket(&app, 0);
    worker.get("/v1/jobs").expect(401);
    admin.send("POST", START, "").expect(401);
    worker.send("POST", START, "").expect(200);
    worker.send("POST", POLICY, "no policy").expect(422);
    worker.send("POST", POLICY, affine_policy(0.0).to_bytes()).expect(204);
    worker.send("POST", POLICY, affine_policy(1.0).to_bytes()).expect(401);
    assert_eq!(
        ids.map(|id| admin.get(&format!("/v1/jobs/{id}")).text_at("/status")),
        ["succeeded", "queued"]
    );
    assert_eq!(admin.get("/v1/policies").json()["items"].as_array().unwrap().len(), 1);
}
