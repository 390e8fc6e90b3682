#![no_main]

quorate_fuzz::target!(key_file, key_files);
