//! Code that must not compile. A marked line says where its error starts, and part of the message.

use whisper::Context;
use whisper_derive::{HostType, methods};

struct Opaque;
#[derive(Clone, HostType)] struct Bag;

#[derive(HostType)] union A { x: u8 } //~ union => only for a struct or an enum
#[derive(HostType)] struct B<T>(T); //~ T> => generic type
#[derive(HostType)] struct C<'a>(&'a u8); //~ 'a> => generic type
#[derive(HostType)] #[whisper(displya)] struct D; //~ displya => not an option for a type
#[derive(HostType)] #[whisper(eq, eq)] struct E; //~ eq) => given twice
#[derive(HostType)] #[whisper(eq = true)] struct F; //~ eq => takes no value
#[derive(HostType)] #[whisper(rename)] struct G; //~ rename => expected `rename = "name"`
#[derive(HostType)] #[whisper(rename = "a b")] struct H; //~ "a b" => could not write
#[derive(HostType)] #[whisper(display)] struct I; //~ display => Display
#[derive(HostType)] #[whisper(ord)] struct J; //~ ord => can't compare
#[derive(HostType)] #[whisper(methods)] struct K; //~ methods => no `impl` block with `#[methods]`
#[derive(HostType)] struct L { #[whisper(readonly)] x: u8 } //~ readonly => only what is `pub`
#[derive(HostType)] struct M { #[whisper(skip, copy)] pub x: Bag } //~ copy => cannot be used with `skip`
#[derive(HostType)] struct N { #[whisper(view, readonly)] pub x: Bag } //~ readonly => cannot be used with `view`
#[derive(HostType)] struct O { pub x: u8, #[whisper(rename = "x")] pub y: u8 } //~ "x" => already taken
#[derive(HostType)] struct P { pub x: Opaque } //~ Opaque => cannot read and set
#[derive(HostType)] struct Q { #[whisper(readonly)] pub x: Opaque } //~ Opaque => cannot read a field
#[derive(HostType)] struct R { pub x: Vec<Bag> } //~ Vec => cannot read and set
#[derive(HostType)] struct S { #[whisper(readonly)] pub x: Bag } //~ Bag => cannot be a view
#[derive(HostType)] struct T { #[whisper(view)] pub x: u8 } //~ u8 => HostType
#[derive(HostType)] struct U { #[whisper(copy)] pub x: u8 } //~ u8 => `copy` needs a host type
#[derive(HostType)] enum Never {} //~ Never => no variants
#[derive(HostType)] enum V { X(Bag) } //~ Bag => cannot be a view
#[derive(HostType)] enum W { X(#[whisper(view)] Bag) } //~ view => might outlast
#[derive(HostType)] enum X { Ab, #[whisper(rename = "ab")] Cd } //~ "ab" => already taken

#[methods] impl Bag { } //~ Bag => needs `#[derive(HostType)]` and `#[whisper(methods)]`
#[methods(all)] impl Opaque { } //~ all => takes no arguments
#[methods] impl Default for Opaque { fn default() -> Self { Self } } //~ Default => not on a trait's
#[methods] impl<Y> B<Y> { } //~ Y> B => generic `impl`
#[methods] impl Opaque { pub async fn a(&self) {} } //~ async => `async`
#[methods] impl Opaque { pub unsafe fn b(&self) {} } //~ unsafe => `unsafe`
#[methods] impl Opaque { pub fn c<Y>(&self) {} } //~ Y> => generic function
#[methods] impl Opaque { pub fn d(&self, _: impl Copy) {} } //~ impl Copy => generic function
#[methods] impl Opaque { pub fn e(self: Box<Self>) {} } //~ self => has a type
#[methods] impl Opaque { pub fn f(&mut self) -> &mut Self { self } } //~ &mut Self => returns `&mut`
#[methods] impl Opaque { pub fn g(&self) -> Vec<&str> { vec![] } } //~ &str => references inside
#[methods] impl Opaque { pub fn h(a: &mut Context, b: &mut Context) {} } //~ b: => more than one `Context` or `Data`
#[methods] impl Opaque { pub fn i(&self, a: u8, b: u8, c: u8, d: u8, e: u8, f: u8, g: u8, h: u8) {} } //~ h: => more than 8
#[methods] impl Opaque { #[whisper(get)] pub fn j(&self, x: u8) {} } //~ j( => a getter takes
#[methods] impl Opaque { #[whisper(set)] pub fn set_k(&self) {} } //~ set_k => a setter takes
#[methods] impl Opaque { #[whisper(set)] pub fn set_l(&self, x: u8) {} } //~ set_l => needs a `#[whisper(get)]`
#[methods] impl Opaque { pub fn set(&self, at: u8, to: u8) {} } //~ set( => would hide the form
#[derive(HostType)] struct Match { pub set: u8 } //~ set: => would hide the form
#[methods] impl Opaque { #[whisper(get)] fn m(&self) {} } //~ get => only what is `pub`
#[methods] impl Opaque { pub fn n(&self) {} #[whisper(get)] pub fn get_n(&self) {} } //~ get_n => already taken

#[derive(HostType)] #[whisper(methods)] struct Ship { pub hull: u8 }

#[methods]
impl Ship {
    pub fn hull(&self) {} //~ hull => already taken
    pub fn hul(&self) {}
    pub fn load(&self, bag: Bag) {} //~ Bag => cannot pass an argument of type
    pub fn plan(&self) -> Opaque { Opaque } //~ Opaque => cannot take a result of type
    pub fn sink(self) {} //~ self => only if `Ship` is `Copy`
}
