use std::error::Error;

use quorate_client::{LogClient, Reader};

use crate::{Command, Reply, Store};

/// One member's copy of the store.
pub struct Replica {
    log: LogClient,
    entries: Reader,
    store: Store,
}

impl Replica {
    pub fn new(log: LogClient) -> Self {
        Self { entries: log.read(0).follow(), log, store: Store::default() }
    }

    /// Appends the command, and applies the log up to it.
    pub async fn execute(&mut self, command: Command<'_>) -> Result<Reply, Box<dyn Error>> {
        let ours = command.encode().ok_or("keys and values may not hold a NUL")?;
        let index = self.log.append(ours).await?;
        while let Some(entry) = self.entries.next().await? {
            let reply = self.store.apply(entry.data());
            if entry.index() >= index {
                let is_ours = Command::decode(entry.data()) == Some(command);
                return Ok(reply.filter(|_| is_ours).ok_or("the party gave a wrong index")?);
            }
        }
        Err("the log has ended".into())
    }
}
