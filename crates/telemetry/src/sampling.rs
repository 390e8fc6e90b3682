//! Which instances are traced, and by which processes.
//!
//! The choice is a function of the trace id, so all processes make the same one, and no peer or
//! client can ask for more.

use crate::ids::Trace;

/// At most this many party processes emit a span for an instance.
const TRACED_PARTIES: u32 = 16;
/// Unless a sampler is set, every instance is traced up to this many quorum processes, and
/// proportionally fewer beyond.
const TRACED_QUORUM: u32 = 16;

/// Where a process stands in its cluster.
#[derive(Clone, Copy, Debug)]
pub struct Placement {
    /// `quorum`, `relayer`, `party` or `coordinator`.
    pub role: &'static str,
    /// The process's index among those of its role.
    pub index: u32,
    /// How many processes that role has.
    pub processes: u32,
    /// How many processes the quorum role has.
    pub quorum_processes: u32,
}

impl Placement {
    /// Parties are picked at even steps, so that some lie outside the quorum.
    pub(crate) fn emits_instance_spans(&self) -> bool {
        self.role != "party"
            || self.index.is_multiple_of(self.processes.div_ceil(TRACED_PARTIES).max(1))
    }
}

/// The share of instances that is traced.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Ratio(f64);

impl Ratio {
    /// From `OTEL_TRACES_SAMPLER` and its argument. A decision has no one parent, so a
    /// `parentbased_` sampler acts as the sampler that it wraps.
    pub fn parse(sampler: Option<&str>, argument: Option<&str>) -> Result<Option<Self>, String> {
        let Some(sampler) = sampler else { return Ok(None) };
        match (sampler.to_ascii_lowercase().trim_start_matches("parentbased_"), argument) {
            ("always_on", _) | ("traceidratio", None) => Ok(Some(Self(1.0))),
            ("always_off", _) => Ok(Some(Self(0.0))),
            ("traceidratio", Some(text)) => match text.parse() {
                Ok(ratio @ 0.0..=1.0) => Ok(Some(Self(ratio))),
                _ => Err(format!(
                    "OTEL_TRACES_SAMPLER_ARG is {text:?}; it takes a number from 0 to 1"
                )),
            },
            _ => Err(format!(
                "OTEL_TRACES_SAMPLER is {sampler:?}; it takes always_on, always_off or traceidratio"
            )),
        }
    }

    pub fn affordable(placement: &Placement) -> Self {
        Self(f64::from(TRACED_QUORUM) / f64::from(placement.quorum_processes.max(TRACED_QUORUM)))
    }

    pub fn samples(self, trace: Trace) -> bool {
        f64::from(trace.id as u32) < self.0 * (f64::from(u32::MAX) + 1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn party(index: u32, processes: u32) -> Placement {
        Placement { role: "party", index, processes, quorum_processes: 301 }
    }

    fn sampled_of_10_000(ratio: Ratio) -> usize {
        (0..10_000)
            .filter(|name| {
                ratio.samples(Trace::of(&[7; 32], crate::Subject::Name(&name.to_string())))
            })
            .count()
    }

    #[test]
    fn few_party_processes_emit_spans_whatever_n_is() {
        for processes in [1, 4, 16, 17, 300, 10_000] {
            let emitting = (0..processes)
                .filter(|index| party(*index, processes).emits_instance_spans())
                .count();
            assert!(
                (processes.min(9) as usize..=16).contains(&emitting),
                "{emitting} of {processes}"
            );
        }
    }

    #[test]
    fn a_large_quorum_traces_fewer_instances() {
        assert!((450..620).contains(&sampled_of_10_000(Ratio::affordable(&party(0, 10_000)))));
        assert_eq!(
            sampled_of_10_000(Ratio::affordable(&Placement { quorum_processes: 4, ..party(0, 4) })),
            10_000
        );
    }

    #[test]
    fn the_standard_samplers_are_understood() {
        let parsed = |sampler, argument| Ratio::parse(Some(sampler), argument).map(Option::unwrap);
        assert_eq!(sampled_of_10_000(parsed("always_off", None).unwrap()), 0);
        assert_eq!(parsed("ParentBased_ALWAYS_OFF", None), Ok(Ratio(0.0)));
        assert_eq!(parsed("parentbased_always_on", None), Ok(Ratio(1.0)));
        assert_eq!(parsed("parentbased_traceidratio", Some("0.25")), Ok(Ratio(0.25)));
        for argument in ["2", "-1", "NaN", "half"] {
            assert!(parsed("traceidratio", Some(argument)).is_err());
        }
        assert!(parsed("xray", None).is_err());
    }
}
