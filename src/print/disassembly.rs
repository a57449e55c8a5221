//! The disassembler: a procedure's bytecode as text, under the source lines that it came from.

use super::brief;
use crate::bytecode::{Capture, Op, Operand, Proto, Reg, Site, index_at};
use crate::source::{Result, shorten};
use crate::value::{Heap, Sym};

/// The most characters of a source line that are shown.
const MOST_SHOWN: usize = 100;

/// The listing of a procedure, and then of each procedure that it makes.
pub(crate) fn disassemble(proto: &Proto, heap: &mut Heap) -> Result<String> {
    let (mut text, mut waiting) = (String::new(), vec![proto]);
    while let Some(proto) = waiting.pop() {
        if !text.is_empty() {
            text.push('\n');
        }
        list(proto, &mut text, heap)?;
        waiting.extend(proto.children.iter().rev().map(|child| child.contents()));
    }
    Ok(text)
}

fn list(proto: &Proto, text: &mut String, heap: &mut Heap) -> Result<()> {
    let parameters = proto.header.map(|header| match header.parameters {
        none if none.is_nil() => " ()".to_owned(),
        parameters => format!(" {}", brief(parameters)),
    });
    // The last instruction and the last register are the VM's own.
    let code = proto
        .plain_code()
        .split_last()
        .map_or(&[][..], |(_, code)| code);
    *text += &format!(
        "{}{}, registers: {}, captured: {}\n",
        shorten(proto.title()),
        parameters.unwrap_or_default(),
        proto.frame.index().saturating_sub(1),
        proto.captures.len(),
    );
    let (lines, mut shown) = (proto.line_of_each(heap), None);
    for (index, op) in code.iter().enumerate() {
        heap.meter.reserve(2 * text.len())?;
        heap.meter.work(1)?;
        let (pos, line) = (proto.positions[index], lines[index]);
        if shown != Some((pos.source, line))
            && let Some(location) = heap.locate(pos)
        {
            shown = Some((pos.source, line));
            let source = location.line_text().trim().chars().take(MOST_SHOWN);
            *text += &format!(
                "; {}:{line}: {}\n",
                location.file(),
                String::from_iter(source)
            );
        }
        let instruction = format!(
            "{index:>5}  {:<16}{}",
            op.name(),
            operands(op, index, proto)
        );
        *text += instruction.trim_end();
        text.push('\n');
    }
    Ok(())
}

fn operands(op: &Op, index: usize, proto: &Proto) -> String {
    let mut text = String::new();
    op.each_operand(|name, operand| {
        if let Some(shown) = show(operand, index, proto) {
            text += &format!(" {name}={shown}");
        }
    });
    text
}

fn register(register: Reg) -> String {
    format!("r{}", register.index())
}

fn capture(source: Capture) -> String {
    match source {
        Capture::Register(own) => register(own),
        Capture::Captured(number) => format!("c{number}"),
    }
}

fn name(symbol: Sym) -> String {
    shorten(&symbol.name)
}

fn parenthesised(parts: impl Iterator<Item = String>) -> String {
    format!("({})", Vec::from_iter(parts).join(" "))
}

fn show(operand: Operand, index: usize, proto: &Proto) -> Option<String> {
    let site = |site: &Site, operator: Option<String>| {
        let skip = format!("@{}", index_at(index, site.skip.get()));
        parenthesised(operator.into_iter().chain([skip]))
    };
    Some(match operand {
        Operand::Read(own)
        | Operand::Write(own)
        | Operand::Update(own)
        | Operand::WriteOnJump(own)
        | Operand::ReadByNext(own)
        | Operand::Caught(own)
        | Operand::Row(own, _)
        | Operand::Window(own, _)
        | Operand::NewWindow(own) => register(own),
        Operand::Jump(to) | Operand::Handler(to) => format!("@{}", index_at(index, to)),
        Operand::Site(own) => site(own, own.symbol.map(name)),
        Operand::LocalSite(own) => site(own, Some(register(own.register))),
        Operand::Forms(own) => brief(own.forms),
        Operand::Name(scoped) => {
            format!("({} in {})", name(scoped.name.symbol), capture(scoped.env))
        }
        Operand::Child(child) => {
            let captures = child.captures.iter().copied().map(capture);
            parenthesised([shorten(child.title())].into_iter().chain(captures))
        }
        Operand::Layout(layout) => parenthesised(layout.names().into_iter().map(name)),
        Operand::Global(symbol) => name(symbol),
        Operand::Literal(value) => brief(value),
        Operand::Constant(number) => brief(proto.constants[number as usize]),
        Operand::Captured(number) => capture(Capture::Captured(number)),
        Operand::Number(number) => number.to_string(),
        Operand::Flag(flag) => flag.to_string(),
        Operand::Hint => return None,
    })
}
