//! What all pages share.

use maud::{DOCTYPE, Markup, PreEscaped, html};

/// Lets a browser enforce that the page runs nothing and loads nothing.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";

pub(crate) fn document(kind: &str, headline: &str, passed: bool, body: &Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "Quorate " (kind) ": " (headline) }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                p.faint { "Quorate " (kind) }
                h1.bad[!passed] { (headline) }
                (body)
            }
        }
    };
    page.into_string()
}

/// `svg` must come from this crate's plots, whose backend escapes all text.
pub(crate) fn figure(svg: &str, description: &str) -> Markup {
    html! { figure role="img" aria-label=(description) { (PreEscaped(svg)) } }
}

pub(crate) fn command(command: &str) -> Markup {
    html! { pre { code { (command) } } }
}
