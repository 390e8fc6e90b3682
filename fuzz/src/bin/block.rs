#![no_main]

quorate_fuzz::target!(block, blocks);
