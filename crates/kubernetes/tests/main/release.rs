//! A release as the chart leaves it.

use std::fs;

use quorate_config::Settings;
use quorate_kubernetes::{Dealer, Error, Install};
use serde_json::json;
use tempfile::TempDir;

use crate::api::Api;

#[derive(Clone)]
pub struct Release {
    pub api: Api,
    pub install: Install,
    pub settings: Settings,
}

impl Release {
    pub fn new(n: u32, t: u32) -> Self {
        let api = Api::default();
        for key in ["secrets/demo-keys-0", "secrets/demo-keys-1", "secrets/demo-operator"] {
            api.put(key, json!({}));
        }
        api.put("configmaps/demo-volumes", json!({}));
        api.put("configmaps/demo-authority", json!({}));
        api.put("statefulsets/demo-relayer/scale", json!({"spec": {"replicas": 1}}));
        let install = json!({
            "version": 1, "name": "demo", "namespace": "test", "trials": true, "enrolment": "127.0.0.1:1",
            "params": {"n": n, "t": t, "model": "partial-sync", "plan": "tuned", "quorum_all": false},
            "keys": {"name": "demo-keys", "parts": 2, "brought": false},
        });
        api.put("configmaps/demo-config", json!({"data": {"install.json": install.to_string()}}));
        let settings = r#"
            version = 1
            delta = "1s"
            coordinator.address = "localhost:7400"
            quorum.address = "localhost:{10000+i}"
            relayer.address = "localhost:{20000+i}"
            party = { address = "localhost:{30000+i}", members_per_process = 4 }
        "#;
        let install = Install::from_json(&install.to_string()).unwrap();
        Self { api, install, settings: Settings::from_toml(settings).unwrap() }
    }

    /// What `helm upgrade --force` does to all that the API server lets it replace.
    pub fn force(&self) {
        for key in ["configmaps/demo-volumes", "configmaps/demo-authority", "secrets/demo-operator"]
        {
            self.api.put(key, json!({}));
        }
        self.api.put("statefulsets/demo-relayer/scale", json!({"spec": {"replicas": 1}}));
    }

    /// A pod's files, with a token that the API server ties to this account and pod name.
    pub fn volume(&self, account: &str, pod: &str, audience: &str) -> TempDir {
        let (volume, token) = (tempfile::tempdir().unwrap(), format!("{account}.{pod}.{audience}"));
        let user = json!({
            "username": format!("system:serviceaccount:{account}"),
            "extra": {"authentication.kubernetes.io/pod-name": [pod]},
        });
        let api = &self.api;
        api.put(
            &format!("tokens/{token}"),
            json!({"authenticated": true, "audiences": [audience], "user": user}),
        );
        fs::write(volume.path().join("token"), token).unwrap();
        let authority = api.get("configmaps/demo-authority");
        fs::write(volume.path().join("ca.pem"), authority["data"]["ca.pem"].as_str().unwrap())
            .unwrap();
        volume
    }

    /// Starts the coordinator.
    pub async fn open(&self) -> Result<Dealer, Error> {
        Dealer::open(self.api.client(), self.install.clone(), self.settings.clone()).await
    }
}

/// The message of a failure.
pub fn refusal<T>(outcome: Result<T, Error>) -> String {
    outcome.err().unwrap().to_string()
}
