//! The operator's colour as a stylesheet, since inline styles are barred.

/// Relative luminance, as WCAG defines it.
fn luminance(color: &str) -> f64 {
    let [_, red, green, blue] =
        u32::from_str_radix(color.trim_start_matches('#'), 16).unwrap_or_default().to_be_bytes();
    let linear = |channel: u8| match f64::from(channel) / 255.0 {
        low if low <= 0.04045 => low / 12.92,
        high => ((high + 0.055) / 1.055).powf(2.4),
    };
    0.2126 * linear(red) + 0.7152 * linear(green) + 0.0722 * linear(blue)
}

pub fn styles(color: &str) -> String {
    // At this luminance black and white text have the same contrast, 4.58 to 1.
    let text = if luminance(color) > 0.179 { "#000000" } else { "#ffffff" };
    format!(":root {{ --brand: {color}; --on-brand: {text}; }}\n")
}
