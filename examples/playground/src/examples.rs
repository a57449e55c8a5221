//! The project's examples. They are files to the scripts too, so that one can load another.

macro_rules! files {
    ($($name:literal,)*) => {
        &[$(($name, include_str!(concat!("../../", $name))),)*]
    };
}

pub const EXAMPLES: &[(&str, &str)] = files![
    "tour.wsp",
    "shapes/walker.wsp",
    "shapes/lamp.wsp",
    "shapes/four-bar.wsp",
    "shapes/clock.wsp",
    "shapes/slider.wsp",
    "histories.wsp",
    "lib/tiling.wsp",
    "weave.whothm",
    "stairs.whothm",
    "countdown.whenever",
    "powers.whenever",
    "greeting.biia",
    "complement.biia",
    "hello.wiwh",
    "shout.wiwh",
];
