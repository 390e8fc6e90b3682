#![no_main]

quorate_fuzz::target!(certificate, certificates);
