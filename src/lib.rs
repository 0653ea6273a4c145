//! Fast locks and barriers with a C ABI.
