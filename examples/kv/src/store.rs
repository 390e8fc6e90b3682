use std::collections::BTreeMap;

use crate::Command;

/// The state that every replica computes from the log.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Store(BTreeMap<String, String>);

#[derive(Debug, PartialEq, Eq)]
pub enum Reply {
    Written,
    /// Nothing was written, and the key has this.
    Found(Option<String>),
}

impl Store {
    /// An entry that is no command changes nothing, and has no reply.
    pub fn apply(&mut self, entry: &[u8]) -> Option<Reply> {
        Some(match Command::decode(entry)? {
            Command::Put { key, value } => self.write(key, value),
            Command::Swap { key, expected, value }
                if self.0.get(key).is_some_and(|found| found == expected) =>
            {
                self.write(key, value)
            }
            Command::Get { key } | Command::Swap { key, .. } => {
                Reply::Found(self.0.get(key).cloned())
            }
        })
    }

    fn write(&mut self, key: &str, value: &str) -> Reply {
        self.0.insert(key.into(), value.into());
        Reply::Written
    }
}
