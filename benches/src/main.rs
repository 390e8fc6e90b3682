//! Prints Quorate's costs beside its peers', and exits 1 if a target is missed.

mod agreement;
mod combining;
mod floor;
mod measure;
mod peers;
mod plans;
mod scale;
mod simulated;
mod table;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};

use crate::table::{HEADER, Row};

type Section = fn() -> Result<Vec<Row>>;

/// `scale` comes first because it reports the peak memory of the whole process.
const SECTIONS: [(&str, Section); 5] = [
    ("scale", scale::rows),
    ("plans", plans::rows),
    ("agreement", agreement::rows),
    ("combining", combining::rows),
    ("floor", floor::rows),
];

fn main() -> Result<ExitCode> {
    let names = SECTIONS.map(|(name, _)| name);
    let chosen: Vec<_> = std::env::args().skip(1).collect();
    let usage = format!("usage: quorate-benches [{}]...", names.join("|"));
    if chosen.iter().any(|name| name == "-h" || name == "--help") {
        println!("{usage}");
        return Ok(ExitCode::SUCCESS);
    }
    if let Some(unknown) = chosen.iter().find(|name| !names.contains(&name.as_str())) {
        eprintln!("there is no section {unknown:?}\n{usage}");
        return Ok(ExitCode::from(2));
    }
    if cfg!(debug_assertions) {
        eprintln!("a debug build measures nothing of use: add --release");
        return Ok(ExitCode::from(2));
    }

    let mut missed = false;
    writeln!(io::stdout(), "{HEADER}")?;
    for (name, rows) in SECTIONS {
        if chosen.is_empty() || chosen.iter().any(|choice| choice == name) {
            for row in rows().with_context(|| format!("measuring {name}"))? {
                writeln!(io::stdout(), "{row}")?;
                missed |= row.misses_its_target();
            }
        }
    }
    Ok(ExitCode::from(u8::from(missed)))
}
