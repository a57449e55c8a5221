//! The code that sites have compiled for their operands.
//!
//! It is only a cache, and `marshal` leaves it out. A snapshot of an engine keeps it, because compiling
//! again would take steps, and would see any macro that has been redefined since.

use super::loader::{Loader, wrong_kind};
use super::saver::{Holder, Node, Saver};
use super::{Proto, Ptr, Val};
use crate::bytecode::SiteCode;
use crate::source::Result;
use crate::source::codec::{Decoder, Encoder, ensure};
use std::rc::Rc;

type Site = crate::bytecode::Site<'static>;

/// A procedure's sites by their numbers: its own, and then one for each inlined call that has needed one.
fn sites(proto: &'static Proto) -> impl Iterator<Item = (usize, &'static Site)> {
    let own = proto.sites.iter().map(|site| Some(&**site));
    let late = proto.inlines.iter().map(|inline| inline.existing_site());
    (own.chain(late).enumerate()).filter_map(|(number, site)| Some((number, site?)))
}

fn read_site(input: &mut Decoder, proto: &'static Proto) -> Result<&'static Site> {
    let number = input.below(proto.sites.len() + proto.inlines.len())?;
    Ok(match number.checked_sub(proto.sites.len()) {
        None => &proto.sites[number],
        Some(index) => {
            let inline = &proto.inlines[index];
            inline.site(proto.positions[inline.operation as usize])
        }
    })
}

fn is_empty(code: &SiteCode) -> bool {
    code.compiled(false).is_none() && code.compiled(true).is_none()
}

impl Saver<'_> {
    pub(super) fn code_contents(&mut self, out: &mut Encoder, proto: Ptr<Proto>) -> Result<()> {
        if !self.scope.is_engine() {
            return Ok(());
        }
        if sites(proto.contents()).any(|(_, site)| site.token.get().is_some()) {
            self.code.push(self.current());
        }
        for (number, site) in sites(proto.contents()).filter(|(_, site)| !is_empty(&site.code)) {
            out.flag(true);
            out.size(number);
            self.site_code(out, &site.code)?;
        }
        out.flag(false);
        Ok(())
    }

    fn site_code(&mut self, out: &mut Encoder, code: &SiteCode) -> Result<()> {
        let closures = [false, true].map(|for_globals| code.compiled(for_globals));
        self.values(out, closures.map(|own| own.map_or(Val::NIL, Val::Closure)))?;
        let assumed = code.assumed().clone();
        out.size(assumed.len());
        for (name, meaning) in assumed {
            self.values(out, [Val::symbol(name), meaning.unwrap_or(Val::NIL)])?;
        }
        Ok(())
    }

    /// Writes what each saved realm keeps for each saved site. That code may lead to more of both.
    pub(super) fn visitors(&mut self, out: &mut Encoder) -> Result<()> {
        let mut done = (0, 0);
        while done != (self.realms.len(), self.code.len()) {
            let known = (self.realms.len(), self.code.len());
            for realm in 0..known.0 {
                for code in if realm < done.0 { done.1 } else { 0 }..known.1 {
                    self.visits(out, self.realms[realm], self.code[code])?;
                }
            }
            self.drain()?;
            done = known;
        }
        out.flag(false);
        Ok(())
    }

    fn visits(&mut self, out: &mut Encoder, realm: u32, code: u32) -> Result<()> {
        let (Node::Value(Val::Env(env)), Node::Code(proto)) =
            (self.nodes[realm as usize], self.nodes[code as usize])
        else {
            unreachable!("the lists have only realms and code")
        };
        self.holder = Holder::Object(realm);
        let visitors = &env.as_realm().expect("it is a realm").visitors;
        for (number, site) in sites(proto.contents()) {
            if let Some(kept) = visitors
                .with(site, Rc::clone)
                .filter(|kept| !is_empty(kept))
            {
                out.flag(true);
                self.value(out, Val::Env(env))?;
                out.number(code.into());
                out.size(number);
                self.site_code(out, &kept)?;
            }
        }
        Ok(())
    }
}

impl Loader<'_> {
    pub(super) fn code_contents(&mut self, input: &mut Decoder, proto: Ptr<Proto>) -> Result<()> {
        if !self.scope.is_engine() {
            return Ok(());
        }
        while input.flag()? {
            let site = read_site(input, proto.contents())?;
            self.site_code(input, &site.code)?;
        }
        Ok(())
    }

    fn site_code(&mut self, input: &mut Decoder, code: &SiteCode) -> Result<()> {
        let closures = [self.new_value(input)?, self.new_value(input)?];
        let mut assumed = input.list(|input| {
            let (name, meaning) = (self.symbol(input)?, self.value(input)?);
            Ok((name, Some(meaning).filter(|meaning| !meaning.is_nil())))
        })?;
        ensure(is_empty(code), "a call has its code twice")?;
        for (for_globals, closure) in [false, true].into_iter().zip(closures) {
            match closure {
                None => {}
                // The VM enters it with an environment, and counts no arguments.
                Some(Val::Closure(closure))
                    if closure.proto().exact == 1 && closure.proto().captures.is_empty() =>
                {
                    let assumed = std::mem::take(&mut assumed);
                    code.keep(for_globals, closure, assumed, &mut self.vm.heap);
                }
                Some(_) => return Err(wrong_kind()),
            }
        }
        Ok(())
    }

    pub(super) fn read_visitors(&mut self, input: &mut Decoder) -> Result<()> {
        while input.flag()? {
            let realm = self.top(input)?.and_then(|realm| realm.as_realm());
            let (realm, proto) = (realm.ok_or_else(wrong_kind)?, self.code(input)?);
            let site = read_site(input, proto.contents())?;
            self.afford(0)?;
            let code = realm.visitors.entry(site, &mut self.vm.heap);
            self.site_code(input, &code)?;
        }
        Ok(())
    }
}
