#![no_main]

quorate_fuzz::target!(change, changes);
