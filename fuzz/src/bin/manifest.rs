#![no_main]

quorate_fuzz::target!(manifest, manifests);
