//! The reconciler.

use std::sync::Arc;

use futures::{FutureExt, future};
use quorate_kubernetes::trial::{Controller, Run, Setback};
use quorate_protocol::Inputs;
use quorate_report::Report;
use serde_json::{Value, json};
use tokio::sync::Notify;

use crate::release::Release;

const TRIAL: &str = "trials/first";

fn release_with(spec: Value) -> Release {
    let release = Release::new(16, 2);
    let metadata = json!({"generation": 1, "uid": "u", "namespace": "test"});
    release.api.put(TRIAL, json!({"apiVersion": "quorate.dev/v1alpha1", "kind": "Trial", "metadata": metadata, "spec": spec}));
    release
}

/// Reconciles once, with a run that ends in `outcome`, and returns the status.
async fn reconcile(release: &Release, outcome: Result<Report, Setback>) -> Value {
    let runner = Box::new(move |_| future::ready(outcome.clone()).boxed());
    Controller::new(release.api.client(), release.install.clone(), runner)
        .reconcile("first")
        .await
        .unwrap();
    release.api.get(TRIAL)["status"].clone()
}

/// A controller whose runs never end, and the signal that one has begun.
fn stuck(release: &Release) -> (Controller, Arc<Notify>) {
    let begun = Arc::new(Notify::new());
    let signal = begun.clone();
    let runner = Box::new(move |_| {
        signal.notify_one();
        future::pending().boxed()
    });
    (Controller::new(release.api.client(), release.install.clone(), runner), begun)
}

async fn interrupt(release: &Release) {
    let (controller, begun) = stuck(release);
    tokio::select! {
        outcome = controller.reconcile("first") => panic!("ended with {outcome:?}"),
        () = begun.notified() => {}
    }
}

fn passing() -> Result<Report, Setback> {
    Ok(Report {
        agreement: true,
        validity: true,
        termination: true,
        honest: 14,
        decided: 14,
        ..Report::default()
    })
}

fn conditions(status: &Value) -> Vec<&str> {
    status["conditions"]
        .as_array()
        .unwrap()
        .iter()
        .map(|condition| condition["status"].as_str().unwrap())
        .collect()
}

#[tokio::test]
async fn each_generation_runs_once() {
    let release = release_with(json!({"faults": 2}));
    let status = reconcile(&release, passing()).await;
    assert_eq!((&status["phase"], &status["report"]["decided"]), (&json!("Passed"), &json!(14)));
    assert_eq!(conditions(&status), ["True", "True", "True"]);
    assert_eq!(release.api.events(), ["Running", "Passed"]);

    let writes = release.api.writes();
    assert_eq!(reconcile(&release, Ok(Report::default())).await, status);
    assert_eq!(release.api.writes(), writes);

    let mut changed = release.api.get(TRIAL);
    changed["metadata"]["generation"] = 2.into();
    release.api.put(TRIAL, changed);
    let status = reconcile(&release, Ok(Report::default())).await;
    assert_eq!((&status["phase"], &status["observedGeneration"]), (&json!("Failed"), &json!(2)));
    assert_eq!(conditions(&status), ["True", "True", "False"]);
}

#[tokio::test]
async fn a_trial_of_bytes_runs_with_their_size_and_says_what_was_decided() {
    let release = release_with(json!({"inputs": "distinct", "valueBytes": 4096}));
    let runner = Box::new(|Run { inputs, value_bytes, .. }| {
        assert_eq!((inputs, value_bytes), (Inputs::Distinct, Some(4096)));
        future::ready(passing().map(|report| Report { kind: Some("none".into()), ..report }))
            .boxed()
    });
    let controller = Controller::new(release.api.client(), release.install.clone(), runner);
    controller.reconcile("first").await.unwrap();
    let status = &release.api.get(TRIAL)["status"];
    assert_eq!(status["summary"], "14 of 14 honest members decided none");
    assert_eq!(status["report"]["kind"], "none");

    let negative = release_with(json!({"inputs": "same", "valueBytes": -1}));
    assert_eq!(reconcile(&negative, passing()).await["phase"], "Refused");
}

#[tokio::test]
async fn a_trial_of_the_log_says_who_holds_the_entries() {
    let release = release_with(json!({"entries": 500}));
    let runner = Box::new(|Run { entries, .. }| {
        let entries_per_second = Some(250.0);
        future::ready(passing().map(|it| Report { entries, entries_per_second, ..it })).boxed()
    });
    let controller = Controller::new(release.api.client(), release.install.clone(), runner);
    controller.reconcile("first").await.unwrap();
    let summary = &release.api.get(TRIAL)["status"]["summary"];
    assert_eq!(summary, "14 of 14 honest members hold 500 entries, 250 a second");
}

#[tokio::test]
async fn an_interrupted_trial_begins_again_but_not_for_ever() {
    let release = release_with(json!({}));
    interrupt(&release).await;
    let status = reconcile(&release, passing()).await;
    assert_eq!((&status["phase"], &status["attempts"]), (&json!("Passed"), &json!(2)));

    let release = release_with(json!({}));
    for _ in 0..3 {
        interrupt(&release).await;
    }
    assert_eq!(reconcile(&release, passing()).await["phase"], "Failed");
}

#[tokio::test]
async fn a_pod_that_stays_down_fails_the_trial_by_name() {
    let release = release_with(json!({}));
    for phase in ["Pending", "Pending", "Failed"] {
        let status = reconcile(&release, Err(Setback::Interrupted("party-3 is down".into()))).await;
        assert_eq!(
            (&status["phase"], &status["summary"]),
            (&json!(phase), &json!("party-3 is down"))
        );
    }
}

#[tokio::test]
async fn waiting_for_another_trial_uses_up_no_attempt() {
    let release = release_with(json!({}));
    for _ in 0..4 {
        assert_eq!(reconcile(&release, Err(Setback::Busy)).await["phase"], "Pending");
    }
    assert_eq!(reconcile(&release, passing()).await["phase"], "Passed");
}

#[tokio::test]
async fn deleting_a_trial_ends_its_run() {
    let release = release_with(json!({}));
    let (controller, begun) = stuck(&release);
    let delete = begun.notified().map(|()| release.api.delete(TRIAL));
    tokio::join!(controller.reconcile("first"), delete).0.unwrap();
    assert_eq!(release.api.events(), ["Running"]);
}

#[tokio::test]
async fn a_refusal_says_what_to_do() {
    let status = reconcile(&release_with(json!({"faults": 3})), passing()).await;
    assert!(status["summary"].as_str().unwrap().contains("at most 2"));
    assert_eq!(conditions(&status), ["False", "True", "False"]);

    let mut release = release_with(json!({}));
    release.install.trials = false;
    let status = reconcile(&release, passing()).await;
    assert_eq!(status["phase"], "Refused");
    assert!(status["summary"].as_str().unwrap().contains("--set trials.enabled=true"));
}

#[tokio::test]
async fn another_releases_trial_is_left_alone() {
    assert!(reconcile(&release_with(json!({"cluster": "other"})), passing()).await.is_null());

    let mut release = release_with(json!({}));
    interrupt(&release).await;
    release.install.name = "other".into();
    assert_eq!(reconcile(&release, passing()).await["phase"], "Running");
}
