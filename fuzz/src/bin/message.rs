#![no_main]

quorate_fuzz::target!(message, messages);
