//! Numbers and paths as people write them.

use std::path::Path;
use std::time::Duration;

/// `1 task`, `1,200 tasks`.
pub fn count(number: impl Into<u64>, noun: &str) -> String {
    let number = number.into();
    let plural = match number {
        1 => "",
        _ if noun.ends_with('s') => "es",
        _ => "s",
    };
    format!("{} {noun}{plural}", indicatif::HumanCount(number))
}

/// `512 B`, `1.50 MB`.
pub fn bytes(size_bytes: u64) -> String {
    indicatif::DecimalBytes(size_bytes).to_string()
}

/// `40 s`, `3 min 40 s`, `2 h 5 min`.
pub fn duration(time: Duration) -> String {
    match time.as_secs() {
        seconds @ ..60 => format!("{seconds} s"),
        seconds @ ..3600 => format!("{} min {} s", seconds / 60, seconds % 60),
        seconds => format!("{} h {} min", seconds / 3600, seconds / 60 % 60),
    }
}

/// A path as a shell would need it, for a command that the user may copy.
pub fn quoted(path: &Path) -> String {
    let text = path.display().to_string();
    if text.chars().all(|c| c.is_alphanumeric() || "/._-+:@,".contains(c)) {
        return text;
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}

/// Bytes, or K, M, G or T of them in powers of 1024, with or without `B` or `iB`.
pub fn size(text: &str) -> Result<u64, &'static str> {
    let text = text.trim().to_ascii_uppercase();
    let (digits, unit) =
        text.split_at(text.find(|c: char| c.is_alphabetic()).unwrap_or(text.len()));
    let unit = unit.strip_suffix("IB").or(unit.strip_suffix('B')).unwrap_or(unit);
    let power = ["", "K", "M", "G", "T"].iter().position(|known| *known == unit);
    let number = digits.trim().parse::<f64>().ok().filter(|number| *number >= 0.0);
    let size = number.zip(power).map(|(number, power)| number * (1u64 << (10 * power)) as f64);
    size.map(|size| size as u64).ok_or("expected a size such as 512M or 8G")
}
