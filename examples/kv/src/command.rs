/// What one entry of the log asks of the store. Its words hold no NUL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command<'a> {
    Get {
        key: &'a str,
    },
    Put {
        key: &'a str,
        value: &'a str,
    },
    /// Puts `value` only if the key has `expected`.
    Swap {
        key: &'a str,
        expected: &'a str,
        value: &'a str,
    },
}

/// Tells this store's entries from those of the log's other users.
const PREFIX: &str = "kv1\0";

impl<'a> Command<'a> {
    pub fn from_words(words: &[&'a str]) -> Option<Self> {
        match *words {
            ["get", key] => Some(Self::Get { key }),
            ["put", key, value] => Some(Self::Put { key, value }),
            ["swap", key, expected, value] => Some(Self::Swap { key, expected, value }),
            _ => None,
        }
    }

    /// `None` if a word holds a NUL, with which the entry would say something else.
    pub fn encode(self) -> Option<String> {
        let entry = match self {
            Self::Get { key } => format!("{PREFIX}get\0{key}"),
            Self::Put { key, value } => format!("{PREFIX}put\0{key}\0{value}"),
            Self::Swap { key, expected, value } => {
                format!("{PREFIX}swap\0{key}\0{expected}\0{value}")
            }
        };
        (Command::decode(entry.as_bytes()) == Some(self)).then_some(entry)
    }

    /// `None` for bytes that are no command.
    pub fn decode(entry: &'a [u8]) -> Option<Self> {
        let text = str::from_utf8(entry).ok()?.strip_prefix(PREFIX)?;
        Self::from_words(&text.split('\0').take(5).collect::<Vec<_>>())
    }
}
