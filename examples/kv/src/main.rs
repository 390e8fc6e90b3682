use std::{env, error::Error, process::ExitCode};

use kv::{Command, Replica, Reply};
use quorate_client::{Folder, Identity, LogClient};

const USAGE: &str = "usage: kv FOLDER MEMBER (get KEY | put KEY VALUE | swap KEY EXPECTED VALUE)";

async fn run(args: &[&str]) -> Result<ExitCode, Box<dyn Error>> {
    let [folder, member, words @ ..] = args else { return Err(USAGE.into()) };
    let (member, command) = member.parse().ok().zip(Command::from_words(words)).ok_or(USAGE)?;
    let access = Folder::open(folder.as_ref())?.client(&Identity::Member(member))?;
    let reply = Replica::new(LogClient::new(&access, member)?).execute(command).await?;
    match &reply {
        Reply::Written => println!("written"),
        // Quoted, since a value from a faulty member could steer a terminal.
        Reply::Found(Some(value)) => println!("found {value:?}"),
        Reply::Found(None) => println!("found nothing"),
    }
    let has_lost = matches!(command, Command::Swap { .. }) && reply != Reply::Written;
    Ok(ExitCode::from(u8::from(has_lost)))
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let args: Vec<_> = env::args_os().skip(1).collect();
    // Words that are not UTF-8 get the usage.
    let args: Option<Vec<_>> = args.iter().map(|arg| arg.to_str()).collect();
    run(&args.unwrap_or_default()).await.unwrap_or_else(|error| {
        eprintln!("error: {error}");
        ExitCode::from(2)
    })
}
