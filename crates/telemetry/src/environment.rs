//! The `OTEL_*` variables that the OpenTelemetry SDK leaves to the application.

use std::fs;

use tonic::transport::{Certificate, ClientTlsConfig, Identity};

const SYSTEM_ROOTS: &str = "/etc/ssl/certs/ca-certificates.crt";

/// Reads a variable. The specification treats an empty one as unset.
pub(crate) fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

/// One of `TRACES`, `METRICS` and `LOGS`, with a way to read variables.
pub(crate) struct Signal<'a> {
    pub name: &'static str,
    pub read: &'a dyn Fn(&str) -> Option<String>,
}

impl Signal<'_> {
    /// Whether the signal is to be exported, or why it cannot be.
    pub fn is_wanted(&self) -> Result<bool, String> {
        if (self.read)("OTEL_SDK_DISABLED").is_some_and(|value| value.eq_ignore_ascii_case("true"))
        {
            return Ok(false);
        }
        let exporter = format!("OTEL_{}_EXPORTER", self.name);
        let wanted = match (self.read)(&exporter).as_deref() {
            None => self.option("ENDPOINT").is_some(),
            Some("otlp") => true,
            Some("none") => false,
            Some(other) => return Err(format!("{exporter} is {other:?}; it takes otlp or none")),
        };
        match self.option("PROTOCOL") {
            Some(protocol) if wanted && protocol != "grpc" => Err(format!(
                "the OTLP protocol is {protocol:?}; use grpc, which collectors serve on port 4317"
            )),
            _ => Ok(wanted),
        }
    }

    /// The TLS settings, if the endpoint is `https`.
    pub fn tls(&self) -> Result<Option<ClientTlsConfig>, String> {
        if !self.option("ENDPOINT").is_some_and(|endpoint| endpoint.starts_with("https://")) {
            return Ok(None);
        }
        let load =
            |path: &str| fs::read(path).map_err(|error| format!("cannot read {path}: {error}"));
        let roots = self.option("CERTIFICATE").or_else(|| (self.read)("SSL_CERT_FILE"));
        let roots = load(roots.as_deref().unwrap_or(SYSTEM_ROOTS))?;
        let tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(roots));
        Ok(Some(match (self.option("CLIENT_CERTIFICATE"), self.option("CLIENT_KEY")) {
            (Some(certificate), Some(key)) => {
                tls.identity(Identity::from_pem(load(&certificate)?, load(&key)?))
            }
            _ => tls,
        }))
    }

    fn option(&self, option: &str) -> Option<String> {
        (self.read)(&format!("OTEL_EXPORTER_OTLP_{}_{option}", self.name))
            .or_else(|| (self.read)(&format!("OTEL_EXPORTER_OTLP_{option}")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ENDPOINT: (&str, &str) = ("OTEL_EXPORTER_OTLP_ENDPOINT", "http://127.0.0.1:4317");

    fn wants_traces(variables: &[(&str, &str)]) -> Result<bool, String> {
        let read = |name: &str| {
            variables.iter().find(|(key, _)| *key == name).map(|(_, value)| value.to_string())
        };
        Signal { name: "TRACES", read: &read }.is_wanted()
    }

    #[test]
    fn a_signal_is_off_until_it_has_an_endpoint_or_an_exporter() {
        assert_eq!(wants_traces(&[]), Ok(false));
        assert_eq!(wants_traces(&[("OTEL_EXPORTER_OTLP_LOGS_ENDPOINT", ENDPOINT.1)]), Ok(false));
        assert_eq!(wants_traces(&[ENDPOINT]), Ok(true));
        assert_eq!(wants_traces(&[("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", ENDPOINT.1)]), Ok(true));
        assert_eq!(wants_traces(&[("OTEL_TRACES_EXPORTER", "otlp")]), Ok(true));
    }

    #[test]
    fn the_standard_switches_turn_it_off() {
        assert_eq!(wants_traces(&[ENDPOINT, ("OTEL_SDK_DISABLED", "TRUE")]), Ok(false));
        assert_eq!(wants_traces(&[ENDPOINT, ("OTEL_TRACES_EXPORTER", "none")]), Ok(false));
    }

    #[test]
    fn what_is_not_supported_is_named() {
        let protocol = wants_traces(&[ENDPOINT, ("OTEL_EXPORTER_OTLP_PROTOCOL", "http/protobuf")]);
        assert!(protocol.unwrap_err().contains("use grpc"));
        assert!(
            wants_traces(&[("OTEL_TRACES_EXPORTER", "zipkin")]).unwrap_err().contains("zipkin")
        );
    }
}
