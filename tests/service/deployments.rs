//! Stable names.

use drover::client::{Controls, Listing};
use serde_json::json;

use crate::app::TestApp;
use crate::samples::affine_policy;

#[test]
fn each_rollback_goes_further_back_and_the_history_outlives_a_restart() {
    let mut app = TestApp::without_workers(&[]);
    let ids = [0.0, 1.0, 2.0].map(|offset| app.import(&affine_policy(offset)));
    let serves = |app: &TestApp, index: usize| {
        let answer = app.client.control(Controls::Deployment("arm"), 0, &[0.0, 0.0]).unwrap();
        assert_eq!((&answer.policy_id, answer.control.unwrap()), (&ids[index], vec![index as f64; 2]));
    };
    for (index, revision) in [(0, 1), (1, 2), (1, 2), (2, 3)] {
        assert_eq!(app.client.deploy("arm", &ids[index], false).unwrap().revision, revision);
        serves(&app, index);
    }
    app.web.delete(&format!("/v1/policies/{}", ids[2])).refused(409, "deployed as `arm`");
    app.web.send("POST", "/v1/deployments/arm/rollback", "").expect(200);
    app.restart(libc::SIGKILL);
    serves(&app, 1);
    app.client.roll_back("arm", None).unwrap();
    serves(&app, 0);
    app.web.send("POST", "/v1/deployments/arm/rollback", "").refused(409, "nothing earlier");
    app.client.roll_back("arm", Some(3)).unwrap();
    serves(&app, 2);
    let history = app.client.history("arm", &Listing::default()).unwrap().items;
    let restored: Vec<_> = history.iter().map(|entry| (entry.revision, entry.restored_from)).collect();
    assert_eq!(restored, [(6, Some(3)), (5, Some(1)), (4, Some(2)), (3, None), (2, None), (1, None)]);

    app.client.delete_policy(&ids[1]).unwrap();
    app.web.send("POST", "/v1/deployments/arm/rollback", "").refused(409, "was deleted");
    app.web.post("/v1/deployments/arm/rollback", &json!({"revision": 9})).refused(409, "1 to 6");
    app.client.delete_deployment("arm").unwrap();
    app.web.post("/v1/deployments/arm/control", &json!({})).refused(404, "`arm`");
    app.client.delete_policy(&ids[2]).unwrap();
}

#[test]
fn a_policy_that_misses_its_constraints_is_deployed_only_by_force() {
    let app = TestApp::without_workers(&[]);
    let mut policy = affine_policy(0.0);
    policy.report.constraints_met = false;
    policy.report.warnings = vec!["It hits the wall.".to_owned()];
    let id = app.import(&policy);
    let refusal = app.web.send("PUT", "/v1/deployments/arm", json!({"policy_id": id}).to_string());
    assert_eq!(refusal.refused(409, "It hits the wall.").json()["pointer"], "/force");
    app.web.get("/v1/deployments/arm").expect(404);
    assert_eq!(app.client.deploy("arm", &id, true).unwrap().policy_id, id);
}

#[test]
fn a_deployment_needs_a_plain_name_a_stored_policy_and_room() {
    let app = TestApp::without_workers(&["--max-deployments", "1"]);
    let id = app.import(&affine_policy(0.0));
    for name in ["a b", "a/b", "-a", "<b>", &"a".repeat(65)] {
        assert_eq!(app.client.deploy(name, &id, false).unwrap_err().status(), Some(422), "{name}");
    }
    app.web.send("PUT", "/v1/deployments/a", r#"{"policy_id": "pol_0"}"#).invalid("/policy_id", "pol_0");
    app.client.deploy("Arm_2.left-b", &id, false).unwrap();
    assert_eq!(app.client.deploy("another", &id, false).unwrap_err().status(), Some(409));
    assert_eq!(app.client.deployments(&Listing::default()).unwrap().items.len(), 1);
}
