#![no_main]

quorate_fuzz::target!(record, records);
