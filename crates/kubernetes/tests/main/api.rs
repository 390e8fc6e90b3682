//! As much of an API server as the coordinator uses.

use std::{collections::HashMap, convert::Infallible, sync::Arc};

use http::{Method, Request, Response};
use kube::{Client, client::Body};
use parking_lot::Mutex;
use serde_json::{Value, json};

#[derive(Clone, Default)]
pub struct Api(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    /// By "plural/name". A token's review is under "tokens/TOKEN".
    objects: HashMap<String, Value>,
    writes: u64,
    /// How many more writes succeed, if that is limited.
    writes_left: Option<u64>,
    events: Vec<String>,
}

impl Api {
    pub fn client(&self) -> Client {
        let api = self.clone();
        let service = tower::service_fn(move |request: Request<Body>| {
            let api = api.clone();
            async move {
                let (head, body) = request.into_parts();
                let body = serde_json::from_slice(&body.collect_bytes().await.unwrap())
                    .unwrap_or_default();
                let (code, answer) = match api.0.lock().answer(&head.method, head.uri.path(), body)
                {
                    Ok(object) => (200, object),
                    Err(code) => (
                        code,
                        json!({"status": "Failure", "code": code, "reason": if code == 404 { "NotFound" } else { "" }, "message": format!("code {code}")}),
                    ),
                };
                let body = Body::from(answer.to_string().into_bytes());
                Ok::<_, Infallible>(Response::builder().status(code).body(body).unwrap())
            }
        });
        Client::new(service, "test")
    }

    /// Creates the object, or starts it afresh.
    pub fn put(&self, key: &str, mut object: Value) {
        object["metadata"]["name"] = key.split_once('/').unwrap().1.into();
        object["metadata"]["resourceVersion"] = "0".into();
        self.0.lock().objects.insert(key.into(), object);
    }

    pub fn get(&self, key: &str) -> Value {
        self.0.lock().objects[key].clone()
    }

    /// Every value of every Secret, decoded.
    pub fn secret_values(&self) -> Vec<Vec<u8>> {
        let state = self.0.lock();
        let secrets = state.objects.iter().filter(|(key, _)| key.starts_with("secrets/"));
        let values = secrets.filter_map(|(_, secret)| secret["data"].as_object()).flatten();
        let decode = |text: &Value| serde_json::from_value::<k8s_openapi::ByteString>(text.clone());
        values.map(|(_, text)| decode(text).unwrap().0).collect()
    }

    pub fn has(&self, key: &str) -> bool {
        self.0.lock().objects.contains_key(key)
    }

    pub fn delete(&self, key: &str) {
        self.0.lock().objects.remove(key);
    }

    pub fn writes(&self) -> u64 {
        self.0.lock().writes
    }

    pub fn fail_writes_after(&self, writes: Option<u64>) {
        self.0.lock().writes_left = writes;
    }

    pub fn do_writes_fail(&self) -> bool {
        self.0.lock().writes_left == Some(0)
    }

    /// Waits until no more writes succeed.
    pub async fn until_writes_fail(&self) {
        while !self.do_writes_fail() {
            tokio::time::sleep(std::time::Duration::from_millis(5)).await;
        }
    }

    pub fn events(&self) -> Vec<String> {
        self.0.lock().events.clone()
    }
}

impl State {
    fn answer(&mut self, method: &Method, path: &str, mut body: Value) -> Result<Value, u16> {
        if path.ends_with("/tokenreviews") {
            let review =
                self.objects.get(&format!("tokens/{}", body["spec"]["token"].as_str().unwrap()));
            body["status"] = review.cloned().unwrap_or(json!({"authenticated": false}));
            return Ok(body);
        }
        let key = path.split_once("/namespaces/test/").unwrap().1.trim_end_matches("/status");
        if key.starts_with("events") {
            self.events.push(body["reason"].as_str().unwrap_or_default().into());
            return Ok(body);
        }
        if !key.contains('/') {
            let prefix = format!("{key}/");
            let items = self.objects.iter().filter(|(key, _)| key.starts_with(&prefix));
            let items: Vec<_> = items.map(|(_, object)| object).collect();
            return Ok(json!({"metadata": {}, "items": items}));
        }
        if method == Method::DELETE {
            return self.objects.remove(key).ok_or(404);
        }
        // Only an apply names the object's kind in a patch, and it creates what is missing.
        if method == Method::PATCH && body["kind"] == "ConfigMap" && self.writes_left != Some(0) {
            self.objects.entry(key.into()).or_insert(json!({}));
        }
        let object = self.objects.get_mut(key).ok_or(404_u16)?;
        if method == Method::GET {
            return Ok(object.clone());
        }
        let version = &body["metadata"]["resourceVersion"];
        if !version.is_null() && *version != object["metadata"]["resourceVersion"] {
            return Err(409);
        }
        if let Some(left) = &mut self.writes_left {
            *left = left.checked_sub(1).ok_or(500_u16)?;
        }
        if let Some(Value::Object(texts)) = body.as_object_mut().unwrap().remove("stringData") {
            for (name, text) in texts {
                body["data"][name] = json!(k8s_openapi::ByteString(text.as_str().unwrap().into()));
            }
        }
        if method == Method::PUT {
            *object = body
        } else {
            merge(object, body)
        }
        self.writes += 1;
        object["metadata"]["resourceVersion"] = self.writes.to_string().into();
        Ok(object.clone())
    }
}

fn merge(target: &mut Value, patch: Value) {
    match patch {
        Value::Object(fields) => {
            fields.into_iter().for_each(|(name, value)| merge(&mut target[name], value))
        }
        other => *target = other,
    }
}
