//! The dearest dissemination that any adversary forces on `tuned` at n = 10,000 and t = 100.
//!
//! `cargo run --release -p quorate-sim --example dissemination`

use std::{error::Error, process::ExitCode};

use quorate_adversary::Adversary;
use quorate_protocol::{Model, Params, PlanKind};
use quorate_sim::{Scenario, run};
use strum::VariantArray;

const FAULTS: [u32; 7] = [0, 1, 3, 10, 30, 60, 100];

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let mut holds = true;
    println!("{:<14}{:<15}{:>12}{:>6}{:>12}", "model", "adversary", "dearest", "at f", "broadcast");
    for (model, adversary) in Model::VARIANTS
        .iter()
        .flat_map(|model| Adversary::VARIANTS.iter().map(move |adversary| (*model, *adversary)))
    {
        let params = Params::new(10_000, 100, model, PlanKind::Tuned, false)?;
        let mut dearest = (0, 0);
        for (seed, faults) in (0..).zip(FAULTS) {
            let report = run(&Scenario { faults, adversary, seed, ..Scenario::new(params) })?;
            holds &= report.passed() && report.messages.dissemination < params.broadcast_cost();
            dearest = dearest.max((report.messages.dissemination, faults));
        }
        println!(
            "{model:<14}{adversary:<15}{:>12}{:>6}{:>12}",
            dearest.0,
            dearest.1,
            params.broadcast_cost()
        );
    }
    println!("{}", if holds { "every run passed, below broadcast" } else { "FAILED" });
    Ok(if holds { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
