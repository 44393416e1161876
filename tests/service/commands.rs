//! The commands, as a user or a script runs them.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Output, Stdio};

use drover::client::Listing;
use drover::control::Policy;
use serde_json::{Value, json};

use crate::app::{TestApp, assert_says, drover, eventually, program, signal, stderr, stdout};
use crate::samples::{
    affine_policy, affine_policy_for, endless_job, goal_job, goal_policy, named_job, points_file, quick_job,
    with,
};
use crate::trials::one_step_job;

/// `drover` with the words of `line`, in `folder`, with its temporary files there too.
fn command(folder: &Path, line: &str) -> Command {
    let mut command = drover();
    command.args(line.split_whitespace()).current_dir(folder).env("TMPDIR", folder);
    command
}

fn alone(folder: &Path, line: &str) -> Output {
    command(folder, line).output().unwrap()
}

fn against(app: &TestApp, line: &str) -> Output {
    command(app.folder.path(), line).env("DROVER_URL", &app.url).output().unwrap()
}

#[track_caller]
fn json_with_code(output: &Output, code: i32) -> Value {
    assert_eq!(output.status.code(), Some(code), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn save(folder: &Path, job: &Value) {
    fs::write(folder.join("job.json"), job.to_string()).unwrap();
}

fn files_in(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn the_shell_examples_of_the_commands_page_run_as_printed() {
    let app = TestApp::start(&[]);
    let page = include_str!("../../docs/commands.md");
    let script: String =
        page.split("```sh\n").skip(1).filter_map(|block| block.split("```").next()).collect();
    let path = format!("{}:{}", program().parent().unwrap().display(), std::env::var("PATH").unwrap());
    let mut shell = Command::new("sh");
    shell.args(["-ec", &script]).current_dir(&app.folder).env("PATH", path).env("DROVER_URL", &app.url);
    let printed = stdout(&shell.output().unwrap());

    let policy =
        Policy::from_bytes(&fs::read(app.folder.path().join("policy.safetensors")).unwrap()).unwrap();
    let control = policy.control(0, &[0.0, 0.0, 5.0, 8.0]).unwrap();
    assert_eq!(printed.matches(&format!("{:?},{:?}", control[0], control[1])).count(), 2, "{printed}");
    assert_says(&fs::read_to_string(app.folder.path().join("policy.c")).unwrap(), "drover_control");
}

#[test]
fn solve_needs_no_server_starts_warm_and_leaves_only_the_policy() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    fs::write(folder.join("points.csv"), points_file(300)).unwrap();
    save(folder, &with(quick_job(), "/initial", json!({"type": "samples", "file": "points.csv"})));
    let solved = json_with_code(&alone(folder, "solve job.json --json"), 0);
    assert_eq!(files_in(folder), ["job.json", "job.safetensors", "points.csv"]);
    let policy = Policy::from_bytes(&fs::read(folder.join("job.safetensors")).unwrap()).unwrap();
    assert_eq!(
        (json!(policy.report), policy.problem.initial.sample_count()),
        (solved["report"].clone(), Some(300))
    );

    assert_says(
        &stdout(&alone(folder, "solve job.json --warm-start job.safetensors -o next")),
        "running cost",
    );
    let again = Policy::from_bytes(&fs::read(folder.join("next")).unwrap()).unwrap();
    assert!(again.problem.spec.solver.warm_start.is_some());
}

#[test]
fn solve_tells_a_missed_target_a_failure_and_a_wrong_path_apart() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let too_weak =
        with(with(quick_job(), "/cost", json!({})), "/constraints", json!({"controls": {"high": 0.01}}));
    save(folder, &too_weak);
    assert_says(
        json_with_code(&alone(folder, "solve job.json --json -o no/such"), 2)["error"]["detail"]
            .as_str()
            .unwrap(),
        "--output",
    );
    assert_eq!(
        json_with_code(&alone(folder, "solve job.json --json"), 3)["report"]["constraints_met"],
        false
    );
    let saved = fs::read(folder.join("job.safetensors")).unwrap();

    let plant =
        json!({"type": "expression", "states": ["x", "y"], "controls": ["u"], "next": ["sqrt(x)", "y + u"]});
    save(folder, &with(quick_job(), "/dynamics", plant));
    assert_says(
        json_with_code(&alone(folder, "solve job.json --json"), 1)["error"]["detail"].as_str().unwrap(),
        "sqrt",
    );
    assert_eq!(fs::read(folder.join("job.safetensors")).unwrap(), saved);
}

#[test]
fn no_command_overwrites_what_it_reads() {
    let app = TestApp::without_workers(&[]);
    let folder = app.folder.path();
    fs::write(folder.join("points.csv"), points_file(30)).unwrap();
    save(folder, &with(quick_job(), "/initial", json!({"type": "samples", "file": "points.csv"})));
    fs::write(folder.join("job.safetensors"), affine_policy(0.0).to_bytes()).unwrap();
    std::os::unix::fs::symlink("job.json", folder.join("soft")).unwrap();
    std::os::unix::fs::symlink(".", folder.join("here")).unwrap();
    fs::hard_link(folder.join("job.safetensors"), folder.join("hard.c")).unwrap();
    let contents =
        || ["job.json", "points.csv", "job.safetensors"].map(|name| fs::read(folder.join(name)).unwrap());
    let before = contents();
    for line in [
        "solve job.json --output ./job.json",
        "solve job.json -o soft",
        "solve soft -o here/job.json",
        "solve - -o job.json",
        "solve job.json -o data/../points.csv",
        "solve job.json --warm-start job.safetensors",
        "export job.safetensors",
        "export job.safetensors -o hard.c",
        "export here/job.safetensors --format onnx -o job.safetensors",
    ] {
        let output =
            command(folder, line).stdin(fs::File::open(folder.join("job.json")).unwrap()).output().unwrap();
        assert_says(&stderr(&output), "would overwrite");
        assert!(output.status.code() == Some(2) && contents() == before, "{line}");
    }
    assert_says(&stderr(&alone(folder, "backup here/data --data-dir data")), "already holds a database");
}

#[test]
fn a_table_of_states_goes_by_its_header() {
    let app = TestApp::without_workers(&[]);
    let id = app.import(&affine_policy_for(&named_job(), 0.0));
    app.client.deploy("cart", &id, false).unwrap();
    stdout(&against(&app, "export cart"));
    for policy in ["cart", &id, "cart.safetensors"] {
        let ask = |table: &str, flags: &str| {
            fs::write(app.folder.path().join("states.csv"), table).unwrap();
            against(&app, &format!("control {policy} --step 0 --states states.csv {flags}"))
        };
        let answer = ask("time,speed,place\n0.5,1,30\n", "");
        assert_eq!(stdout(&answer), "-30.0,-1.0");
        assert_says(&String::from_utf8_lossy(&answer.stderr), "by name");
        assert_says(&stderr(&ask("speed,x\n1,30\n", "")), "no column is named `place`");
        assert_says(&stderr(&ask("place,speed\n1,30\n", "--columns speed,place")), "`columns` gives");
    }
    assert_says(&stderr(&against(&app, "control cart --step 0 --state 1,2 --columns 1,0")), "--states");
}

#[test]
fn a_deployment_can_be_addressed_whatever_it_is_named() {
    let app = TestApp::without_workers(&[]);
    let [served, other] = [1.0, 2.0].map(|offset| app.import(&affine_policy(offset)));
    let control = |policy: &str| against(&app, &format!("control {policy} --step 0 --state 0,0"));
    for name in ["pol_arm", "pol_0123456789abcdef", "arm.safetensors", "control", "ready", "versions"] {
        stdout(&against(&app, &format!("deploy {name} {served}")));
        assert_eq!(stdout(&control(name)), "1.0,1.0");
        assert_eq!(against(&app, &format!("export {name} -o -")).stdout, affine_policy(1.0).to_bytes());
        let inputs = json!({"inputs": [
            {"name": "state", "datatype": "FP64", "shape": [2], "data": [0, 0]},
            {"name": "step", "datatype": "INT64", "shape": [1], "data": [0]},
        ]});
        let answer = app.web.post(&format!("/v2/models/{name}/infer"), &inputs).expect(200);
        assert_eq!(answer.json()["outputs"][0]["data"], json!([1.0, 1.0]));
    }
    // A file or a policy of the same name comes first.
    fs::write(app.folder.path().join("arm.safetensors"), affine_policy(2.0).to_bytes()).unwrap();
    app.client.deploy(&other, &served, false).unwrap();
    for name in ["arm.safetensors", &other] {
        assert_eq!(stdout(&control(name)), "2.0,2.0");
        assert_eq!(stdout(&control(&format!("deployment:{name}"))), "1.0,1.0");
    }
    assert_says(&stderr(&control("gone.safetensors")), "cannot read it");
    assert_says(&stderr(&control("pol_gone")), "no policy `pol_gone`");
}

#[test]
fn prune_removes_the_tables_that_submit_left() {
    let app = TestApp::without_workers(&[]);
    fs::write(app.folder.path().join("points.csv"), points_file(5)).unwrap();
    save(app.folder.path(), &with(quick_job(), "/initial", json!({"type": "samples", "file": "points.csv"})));
    app.client.cancel(&stdout(&against(&app, "submit job.json"))).unwrap();
    assert_eq!(stdout(&against(&app, "prune --older-than 2w")), "");
    let planned = stdout(&against(&app, "prune --older-than 0 --dry-run"));
    assert_eq!(json_with_code(&against(&app, "datasets --json"), 0)[0]["id"], planned);
    assert_eq!(stdout(&against(&app, "prune --older-than 0s")), planned);
    assert_eq!(json_with_code(&against(&app, "datasets --json"), 0), json!([]));
    assert_says(&stderr(&against(&app, "prune --older-than 30")), "such as 30d");
}

#[test]
fn ctrl_c_saves_the_best_policy_so_far_and_a_terminated_solve_leaves_nothing() {
    let folder = tempfile::tempdir().unwrap();
    save(folder.path(), &endless_job());
    for (number, left) in
        [(libc::SIGTERM, &["job.json"][..]), (libc::SIGINT, &["job.json", "job.safetensors"])]
    {
        let mut solve = command(folder.path(), "solve job.json")
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut progress = BufReader::new(solve.stderr.take().unwrap()).lines();
        assert_says(&progress.next().unwrap().unwrap(), "iteration");
        signal(solve.id(), number);
        assert_eq!(solve.wait().unwrap().code(), Some(130));
        assert_eq!(files_in(folder.path()), left);
    }
    let report =
        Policy::from_bytes(&fs::read(folder.path().join("job.safetensors")).unwrap()).unwrap().report;
    assert!(report.training.interrupted && report.cost.is_some(), "{report:?}");
    assert_says(report.warnings.last().unwrap(), "interrupted");
}

#[test]
fn validate_gives_a_verdict_for_each_file() {
    let folder = tempfile::tempdir().unwrap();
    save(folder.path(), &quick_job());
    fs::write(folder.path().join("bad.yaml"), "horizn: 3").unwrap();
    let verdicts = json_with_code(&alone(folder.path(), "validate job.json bad.yaml gone.toml --json"), 2);
    assert_eq!((&verdicts[0]["valid"], &verdicts[1]["error"]["pointer"]), (&json!(true), &json!("/horizn")));
    assert_eq!(verdicts[2]["error"]["file"], "gone.toml");
    assert_says(
        &stderr(&alone(folder.path(), "validate job.json --max-horizon 3")),
        "job.json: /horizon: 4 steps",
    );
}

#[test]
fn a_refused_job_leaves_no_upload_behind() {
    let app = TestApp::without_workers(&[]);
    fs::write(app.folder.path().join("points.csv"), points_file(5)).unwrap();
    let samples = json!({"type": "samples", "file": "points.csv"});
    save(app.folder.path(), &with(quick_job(), "/target", samples.clone()));
    assert_eq!(
        json_with_code(&against(&app, "submit job.json --json"), 2)["error"]["pointer"],
        "/target/file"
    );

    save(app.folder.path(), &with(quick_job(), "/initial", samples));
    assert_says(&stdout(&against(&app, "validate job.json --on-server")), "is valid");
    assert_eq!(json_with_code(&against(&app, "datasets --json"), 0), json!([]));
    stdout(&against(&app, "submit job.json"));
    assert_eq!(json_with_code(&against(&app, "datasets --json"), 0)[0]["rows"], 5);
}

#[test]
fn jobs_are_listed_with_their_names_as_text_and_can_be_cancelled() {
    let app = TestApp::without_workers(&[]);
    let id = app.submit(&with(quick_job(), "/name", json!("red\u{1b}[31m\nline")));
    assert_says(&stdout(&against(&app, "jobs --status queued")), r"red\u{1b}[31m\nline");
    assert_says(&stdout(&against(&app, &format!("cancel {id}"))), "is cancelled");
    assert_eq!(
        json_with_code(&against(&app, &format!("jobs {id} --wait --json")), 1)["error"]["detail"],
        "the job was cancelled"
    );
    stdout(&against(&app, &format!("delete job {id}")));
    assert_eq!(json_with_code(&against(&app, "jobs --json"), 0), json!([]));
}

#[test]
fn a_deployment_is_queried_by_table_rolled_back_and_exported() {
    let app = TestApp::without_workers(&[]);
    let [first, second] = [10.0, 20.0].map(|offset| app.import(&affine_policy(offset)));
    for policy in [&first, &second] {
        stdout(&against(&app, &format!("deploy arm {policy}")));
    }
    assert_eq!(stdout(&against(&app, "control arm --step 1 --state -1,2")), "22.0,19.0");
    assert_says(&stdout(&against(&app, "rollback arm")), &first);
    assert_eq!(
        json_with_code(&against(&app, "deployments arm --json --limit 2"), 0).as_array().unwrap().len(),
        2
    );

    // More rows than one request takes.
    fs::write(app.folder.path().join("states.csv"), points_file(6000)).unwrap();
    stdout(&against(&app, "export arm"));
    let [served, local] = ["arm", "arm.safetensors"]
        .map(|policy| stdout(&against(&app, &format!("control {policy} --step 0 --states states.csv"))));
    assert!(served.lines().count() == 6000 && served == local);
    assert_eq!(against(&app, "control arm --step 9 --state 0,0").status.code(), Some(2));
}

#[test]
fn a_token_is_sent_and_a_missing_server_has_its_own_code() {
    let mut app = TestApp::without_workers(&[]);
    let token = app.token("full");
    assert_says(&stderr(&against(&app, "policies")), "DROVER_TOKEN");
    assert_says(&stdout(&against(&app, &format!("policies --token={token}"))), "SOLVER");
    app.stop(libc::SIGTERM);
    assert_eq!(against(&app, "control arm --step 0 --state 0").status.code(), Some(4));
}

#[test]
fn demo_prints_a_query_that_works_and_serves_until_it_is_interrupted() {
    let folder = tempfile::tempdir().unwrap();
    let mut demo = command(folder.path(), "demo --example gaussian --listen 127.0.0.1:0")
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let lines = BufReader::new(demo.stdout.take().unwrap()).lines().map(Result::unwrap);
    let printed: Vec<_> = lines.take_while(|line| !line.contains("Ctrl-C")).collect();
    let answer = printed.iter().find_map(|line| line.trim().strip_prefix("curl ")?.split_once(" -d ")).map(
        |(url, body)| {
            let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
            agent
                .post(url)
                .send(body.trim_matches('\''))
                .and_then(|response| response.into_body().read_json::<Value>())
        },
    );
    signal(demo.id(), libc::SIGINT);
    assert!(eventually("the demo ends", || demo.try_wait().unwrap()).success());
    assert_eq!(answer.expect("it prints a curl line").unwrap()["control"].as_array().unwrap().len(), 2);
}

#[test]
fn completions_know_the_commands_and_their_flags() {
    let script = stdout(&drover().args(["completions", "bash"]).output().unwrap());
    assert!(script.contains("submit") && script.contains("--warm-start"));
}

#[test]
fn control_takes_inputs_and_deploy_warns_of_them() {
    let app = TestApp::without_workers(&[]);
    let (policy, folder) = (goal_policy(&goal_job(true)), app.folder.path());
    fs::write(folder.join("goal.safetensors"), policy.to_bytes()).unwrap();
    fs::write(folder.join("plain.safetensors"), affine_policy(0.0).to_bytes()).unwrap();
    fs::write(folder.join("states.csv"), "x\n1\n2\n").unwrap();
    fs::write(folder.join("goals.csv"), "x,goal\n1,0\n2,0\n").unwrap();
    app.client.deploy("plain", &app.import(&affine_policy(0.0)), false).unwrap();
    for source in ["plain", "plain.safetensors"] {
        assert_says(&stderr(&against(&app, &format!("control {source} --state 0,0"))), "`step` is missing");
    }
    let id = app.import(&policy);
    let switch = against(&app, &format!("deploy plain {id}"));
    assert_says(&stdout(&switch), "revision 2");
    assert_says(&String::from_utf8_lossy(&switch.stderr), "warning: Callers of the policy before will break");

    for source in [&id, "goal.safetensors"] {
        let control = |more: &str| against(&app, &format!("control {source} --input bias=2 {more}"));
        let inside = control("--state 1 --input goal=-1");
        assert_eq!((&*stdout(&inside), inside.stderr.len()), ("-1.5", 0));
        let outside = control("--states states.csv --input goal=4 --step 99 --json");
        let answer = json_with_code(&outside, 0);
        assert_eq!(answer["controls"], json!([[3.5], [2.5]]));
        assert_says(&String::from_utf8_lossy(&outside.stderr), answer["warnings"][0].as_str().unwrap());
        assert_eq!(json_with_code(&control("--state 1 --json"), 2)["error"]["pointer"], "/inputs/goal");
        assert_says(&stderr(&control("--states goals.csv")), "add --input goal=NUMBER");
        assert_says(&stderr(&control("--state 1 --input bias=3")), "twice");
    }
}

#[test]
fn try_gives_the_same_report_and_status_for_a_file_and_on_a_server() {
    let app = TestApp::without_workers(&[]);
    let (policy, folder) =
        (affine_policy_for(&with(one_step_job(), "/stationary", json!(true)), 0.0), app.folder.path());
    fs::write(folder.join("p.safetensors"), policy.to_bytes()).unwrap();
    fs::write(folder.join("starts.csv"), "x\n0.5\n").unwrap();
    save(
        folder,
        &with(json!(policy.problem.spec), "/initial", json!({"type": "samples", "file": "starts.csv"})),
    );
    for source in [&app.import(&policy), "p.safetensors"] {
        let run = |more: &str| against(&app, &format!("try {source} {more}"));
        for (more, code, final_cost) in [
            ("", 0, 0.0),
            ("--set /dynamics/parameters/mass=2", 0, 0.25),
            ("--set /dynamics/parameters/mass=2 --set /initial/mean/0=2", 3, 1.0),
            ("--set /dynamics/next=[x] --set /dynamics/next/0=x+u/4", 3, 0.5625),
            ("--set /dynamics/next=[] --set /dynamics/next/0=x+u/4", 3, 0.5625),
            ("job.json --set /dynamics/parameters/mass=.5", 0, 0.25),
            ("job.json --set /initial/points=[[4]] --set /dynamics/parameters/mass=2", 3, 4.0),
        ] {
            assert_eq!(
                json_with_code(&run(&format!("{more} --json")), code)["report"]["final_cost"],
                final_cost,
                "{more}"
            );
        }
        for (more, code, pointer) in [
            ("--set /dynamics/parameters/mas=2", 2, "/dynamics/parameters/mas"),
            ("--set /initial/mean=[5] --set /initial/mean/2=0", 2, "/initial/mean/2"),
            ("job.json --set /stationary=false", 2, "/stationary"),
            ("--set /dynamics/next/0=sqrt(-x)+u", 1, "/dynamics"),
        ] {
            assert_eq!(
                json_with_code(&run(&format!("{more} --json")), code)["error"]["pointer"],
                pointer,
                "{more}"
            );
        }
        assert_says(&stderr(&run("--set /dynamics/parameters/mass={low:1,high:2}")), "space after the colon");
        let printed =
            stdout(&run("--set /dynamics/parameters/mass/low=1 --set /dynamics/parameters/mass/high=2"));
        assert_says(&printed, "parameter mass  worst from 1.8");
        assert_says(&printed, "holds: 10 horizons flown");
    }
    assert_eq!(app.client.datasets(&Listing::default()).unwrap().items.len(), 0);
}
