//! Reports as CSV.

use crate::{FORMAT_VERSION, RenderError, Report, Simulation};

type Column = (&'static str, fn(&Report) -> String);

/// Users' scripts depend on these: add at the end, and never rename.
const COLUMNS: &[Column] = &[
    ("version", |_| FORMAT_VERSION.to_string()),
    ("n", |r| r.n.to_string()),
    ("t", |r| r.t.to_string()),
    ("faults", |r| r.faults.to_string()),
    ("model", |r| r.model.to_string()),
    ("plan", |r| r.plan.to_string()),
    ("quorum", |r| r.quorum.to_string()),
    ("adversary", |r| r.adversary.clone()),
    ("inputs", |r| r.inputs.clone()),
    ("schedule", |r| simulated(r, |run| run.schedule.clone())),
    ("gst", |r| simulated(r, |run| run.gst.to_string())),
    ("crypto", |r| simulated(r, |run| run.crypto.clone())),
    ("seed", |r| r.seed.to_string()),
    ("honest", |r| r.honest.to_string()),
    ("decided", |r| r.decided.to_string()),
    ("value", |r| optional(r.value)),
    ("agreement", |r| r.agreement.to_string()),
    ("validity", |r| r.validity.to_string()),
    ("termination", |r| r.termination.to_string()),
    ("fallback", |r| r.fallback.to_string()),
    ("rounds", |r| optional(r.rounds())),
    ("messages", |r| r.messages.total.to_string()),
    ("agreement_messages", |r| r.messages.agreement.to_string()),
    ("dissemination_messages", |r| r.messages.dissemination.to_string()),
    ("messages_after_gst", |r| optional(r.messages.after_gst)),
    ("broadcast_messages", |r| r.broadcast_messages.to_string()),
    ("words", |r| r.words.to_string()),
    ("bytes", |r| r.bytes.to_string()),
    ("highest_view", |r| r.highest_view.to_string()),
    ("highest_phase", |r| optional(r.highest_phase)),
    ("violations", |r| r.violations.join("; ")),
    ("replay", |r| r.replay.clone()),
    ("value_bytes", |r| optional(r.value_bytes)),
    ("kind", |r| optional(r.kind.as_ref())),
    ("sha256", |r| optional(r.sha256.as_ref())),
    ("agreement_words", |r| optional(r.agreement_words)),
    ("entries", |r| optional(r.entries)),
    ("blocks", |r| optional(r.blocks)),
    ("entries_per_second", |r| optional(r.entries_per_second)),
    ("keys", |r| r.keys.to_string()),
];

/// A header, and a row for each report.
pub fn to_csv<'a>(reports: impl IntoIterator<Item = &'a Report>) -> Result<Vec<u8>, RenderError> {
    let failed = |error: csv::Error| RenderError(error.to_string());
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(COLUMNS.iter().map(|(name, _)| name)).map_err(failed)?;
    for report in reports {
        writer.write_record(COLUMNS.iter().map(|(_, cell)| inert(cell(report)))).map_err(failed)?;
    }
    writer.into_inner().map_err(|error| RenderError(error.to_string()))
}

fn simulated(report: &Report, cell: fn(&Simulation) -> String) -> String {
    report.simulation.as_ref().map(cell).unwrap_or_default()
}

fn optional(cell: Option<impl ToString>) -> String {
    cell.map(|cell| cell.to_string()).unwrap_or_default()
}

/// Keeps a spreadsheet from running a cell as a formula.
fn inert(cell: String) -> String {
    let is_formula = cell.trim_start().starts_with(['=', '+', '-', '@']);
    if is_formula || cell.starts_with(['\t', '\r']) { format!("'{cell}") } else { cell }
}
