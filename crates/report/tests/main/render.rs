use quorate_committees::Model;
use quorate_report::text::{grouped, rounded};
use quorate_report::{Chart, Report, Section, Series, Stroke, SweepPage, Verdict, to_csv};

use crate::{live, simulated, with_bytes};

const MARKUP: &str = "\"><script>alert(1)</script>";

fn chart(label: &str, points: Vec<(f64, f64)>) -> Chart {
    let series = [Stroke::Measured(0), Stroke::Formula].map(|stroke| Series {
        label: label.into(),
        stroke,
        points: points.clone(),
    });
    let [title, setting, x_label] = [label; 3].map(String::from);
    Chart { title, setting, x_label, series: series.into() }
}

#[test]
fn the_summary_sets_the_cost_beside_a_broadcast() {
    let summary = live().to_string();
    assert!(summary.starts_with("All 253 honest members decided 1\n"), "{summary}");
    // 30 messages to agree, and 11 senders who each tell 255 members.
    for part in ["1,285", "2,835", "2.21 times", "p50 12.5 ms, p99 80 ms, max 1.5 s"] {
        assert!(summary.contains(part), "{part} is not in {summary}");
    }
    assert!(!summary.contains("quorate sim"));
}

#[test]
fn every_format_tells_bytes_from_none() {
    let digest = "1a2b".repeat(16);
    for (sha256, decision, cells) in [
        (Some(digest.clone()), "64 KiB, sha256 1a2b1a2b…", format!("bytes,{digest}")),
        (None, "none", "none,".to_owned()),
    ] {
        let report = with_bytes(sha256);
        let headline = format!("All 253 honest members decided {decision}");
        for text in [report.to_string(), report.to_html().unwrap()] {
            for part in [&headline, "inputs mixed, of 64 KiB", "560 words (60 to agree)"] {
                assert!(text.contains(part), "{part} is not in {text}");
            }
            assert_eq!(text.contains(&digest), report.sha256.is_some());
        }
        let csv = String::from_utf8(to_csv([&report]).unwrap()).unwrap();
        assert!(csv.contains(",replay,value_bytes,kind,sha256,agreement_words,"), "{csv}");
        assert!(csv.ends_with(&format!(",65536,{cells},60,,,,dealt\n")), "{csv}");
    }
}

#[test]
fn a_failure_says_what_broke_and_how_to_replay_it() {
    let violations = vec!["7 and 9 disagree\x1b[2J".into()];
    let summary = Report { agreement: false, violations, ..simulated() }.to_string();
    for part in ["FAILED", "agreement ✗", "7 and 9 disagree", "\n  quorate sim -n 256\n"] {
        assert!(summary.contains(part), "{part} is not in {summary}");
    }
    assert!(!summary.contains('\x1b'));
}

#[test]
fn late_messages_are_loud_where_safety_rests_on_delta() {
    let late = |model| Report { model, late_messages: 2, ..live() }.to_string();
    assert!(late(Model::Sync).contains("2 messages came late"));
    assert!(!late(Model::PartialSync).contains("came late"));
}

#[test]
fn pages_keep_text_as_text_and_load_nothing() {
    let mut report = Report { adversary: MARKUP.into(), replay: MARKUP.into(), ..simulated() };
    report.violations.push(MARKUP.into());
    report.messages.add(MARKUP, false, 1);
    report.timeline.record(1.0, MARKUP, MARKUP, 1);
    let [claim, test, measured, title, note] = [MARKUP; 5].map(String::from);
    let sweep = SweepPage {
        command: MARKUP,
        runs: &[&report],
        verdicts: &[Verdict { claim, test, measured, holds: true }],
        sections: &[Section { title, note, charts: vec![chart(MARKUP, vec![(0.0, 1.0)])] }],
    };
    for page in [report.to_html().unwrap(), sweep.to_html().unwrap()] {
        assert!(
            page.contains("&lt;script&gt;") && page.contains("<svg") && page.contains("FAILED")
        );
        for forbidden in ["<script", " src=", "href=", "url(", "@import"] {
            assert!(!page.contains(forbidden), "{forbidden}");
        }
    }
}

#[test]
fn one_false_claim_fails_a_sweep() {
    let verdicts = [true, false].map(|holds| {
        let [claim, test, measured] = Default::default();
        Verdict { claim, test, measured, holds }
    });
    let page = SweepPage { command: "", runs: &[&simulated()], verdicts: &verdicts, sections: &[] };
    assert!(!page.passed());
    assert_eq!(page.headline(), "1 of 2 claims hold, over 1 run");
    assert!(page.to_html().unwrap().contains("✗ fails"));
}

#[test]
fn charts_draw_every_point_of_degenerate_data() {
    let wide = vec![(0.0, 0.0), (1.0, 1.0), (1e6, 1e12)];
    for points in [vec![], vec![(0.0, 0.0)], vec![(5.0, 3.0), (5.0, 3.0)], wide] {
        let svg = chart("line", points.clone()).to_svg().unwrap();
        assert_eq!(svg.matches("<circle").count(), points.len());
        assert!(!svg.contains("NaN") && svg.trim_end().ends_with("</svg>"));
    }
}

#[test]
fn csv_cells_are_quoted_and_never_formulas() {
    let report = Report { adversary: "=1+1".into(), inputs: "a,\"b\"\nc".into(), ..simulated() };
    let bytes = to_csv([&report]).unwrap();
    let mut rows = csv::Reader::from_reader(&bytes[..]).into_deserialize();
    let row: std::collections::HashMap<String, String> = rows.next().unwrap().unwrap();
    let cells = ["adversary", "inputs", "messages", "rounds"].map(|column| &*row[column]);
    assert_eq!(cells, ["'=1+1", "a,\"b\"\nc", "1285", "4"]);
}

#[test]
fn numbers_read_easily() {
    assert_eq!([0_u64, 999, 1_000, 1_234_567].map(grouped), ["0", "999", "1,000", "1,234,567"]);
    assert_eq!([0.0, 2.5, 10.0, 99.99, 1234.5].map(rounded), ["0", "2.5", "10", "100", "1,235"]);
}

#[test]
fn a_run_of_the_log_shows_its_entries_in_every_format() {
    let (entries, blocks, entries_per_second) = (Some(5000), Some(10), Some(1234.0));
    let report = Report { entries, blocks, entries_per_second, value_bytes: Some(256), ..live() };
    for shown in [report.to_string(), report.to_html().unwrap()] {
        for part in ["hold 5,000 entries", "10 blocks, each with 500", "1,234 entries a second"] {
            assert!(shown.contains(part), "{part}: {shown}");
        }
    }
    assert!(to_csv([&report]).unwrap().ends_with(b",5000,10,1234,dealt\n"));
    let json = |report| serde_json::to_value(report).unwrap();
    assert_eq!(json(report)["entries_per_second"], 1234.0);
    assert_eq!(json(live()).get("entries"), None);
}
