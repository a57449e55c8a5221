//! The instruction set, as one table. `operands.rs` defines the roles that the operands have.

use super::operands::{CallHint, Next, Operand, Reg, instructions, role};
use super::{Proto, ScopedName, Site};
use crate::heap::Ptr;
use crate::value::{Float, Layout, Nothing, Primitive, Sym, SymbolValue, Val};
use std::ptr::NonNull;

instructions! {
    /// One instruction, 16 bytes. Operands are wide so that nothing has to be decoded, and so that a
    /// procedure has no small limit on its registers, constants or length.
    ///
    /// A test jumps if its outcome equals `when`. Arithmetic and the other inlined primitives handle
    /// only their common case. Otherwise the VM calls the real primitive, as the instruction's
    /// `Inline` record describes.
    enum Op<'h> {
        Move { result: Write, source: Read },
        Nil { result: Write, made_as: Nil },
        Unbound { result: Write },
        Int { result: Write, n: Int },
        Float { result: Write, x: Float },
        Symbol { result: Write, symbol: Symbol },
        Primitive { result: Write, primitive: Primitive },
        Constant { result: Write, index: Constant },

        Global { result: Write, symbol: Global },
        /// For the prelude: what the name meant when the engine was made.
        Builtin { result: Write, symbol: Global },
        SetGlobal { value: Read, symbol: Global },
        /// `SetGlobal` for a name that may have been inlined.
        Redefine { value: Read, symbol: Global },
        Captured { result: Write, index: Captured },
        /// Wraps a variable's value in a cell.
        MakeCell { variable: Update },
        GetCell { result: Write, cell: Read },
        SetCell { value: Read, cell: Read },
        GetCapturedCell { result: Write, index: Captured },
        SetCapturedCell { value: Read, index: Captured },

        /// `env` holds the parent at first, and the registers after it hold the values.
        MakeEnv { env: Row(layout.len()), layout: Layout },
        GetName { result: Write, name: Name },
        SetName { value: Read, name: Name },
        Bind { value: Read, name: Name },
        MakeClosure { result: Write, proto: Child },
        /// Turns a closure into the macro of this name.
        MakeMacro { closure: Update, symbol: Global },

        /// These three put an operator in `callee`, and go on if it is a procedure. If it is an
        /// environment they evaluate the site's forms in it instead, and skip the call.
        Operator { callee: Window(0), site: Site },
        LocalOperator { callee: NewWindow, site: LocalSite },
        GlobalOperator { callee: NewWindow, site: Site },
        /// Evaluates the site's forms in the environment that `callee` holds.
        EvalIn { callee: Window(0), site: Forms },
        /// Does nothing. It tells a one-argument `eval`, called by the next instruction, its scope.
        Scope { env: ReadByNext },
        /// The arguments are in the `count` registers after the callee.
        Call { callee: Window(*count as usize), count: Number, hint: Hint },
        /// Always followed by `Return`, for when the callee needs no frame of its own.
        TailCall { callee: Window(*count as usize), count: Number, hint: Hint },
        Return { value: Read } => Ends,
        /// Spreads the values in `first` over `count` registers from there, and any others into a list.
        Unpack { variadic: Flag, first: Window(0), count: Number },
        /// Starts each procedure of a realm that has a budget. It makes that realm's account current.
        Enter { account: Number },
        /// Makes the account in a gate current again. See `vm/accounts.rs`.
        Leave { account: Read },
        /// Where the first frame of a fiber returns to.
        Finish => Ends,
        /// Patched over an instruction of an inlined call whose name has been redefined.
        Redefined => Ends,
        /// Patched over an instruction at which a unit of native code starts.
        #[cfg(feature = "jit")]
        EnterUnit { unit: Number } => Ends,

        Jump { to: Jump } => Ends,
        /// A jump backwards, which counts a step.
        Loop { to: Jump } => Ends,
        MoveAndLoop { result: Write, source: Read, to: Jump } => Ends,
        /// `dotimes`: starts the count at zero, and jumps if there are no rounds.
        CountFirst { counter: Write, limit: Update, to: Jump },
        CountNext { counter: Update, limit: Read, to: Jump },
        /// `dolist`: takes the next element and jumps, or goes on at the end of the list.
        ListNext { element: WriteOnJump, rest: Update, to: Jump },
        /// Whether the value is not nil.
        Test { when: Flag, value: Read, to: Jump },
        Bound { when: Flag, value: Read, to: Jump },
        /// `case`: whether the key is in the vector that is this constant.
        Member { when: Flag, key: Read, index: Constant, to: Jump },
        /// `escapes` also stops an escape continuation.
        Try { escapes: Flag, error: Caught, to: Handler },
        EndTry,
        /// Raises the error of a malformed form, which is one of `Proto::failures`.
        Fail { index: Number } => Ends,

        Add { result: Write, left: Read, right: Read },
        Subtract { result: Write, left: Read, right: Read },
        Multiply { result: Write, left: Read, right: Read },
        Divide { result: Write, left: Read, right: Read },
        Quotient { result: Write, left: Read, right: Read },
        Remainder { result: Write, left: Read, right: Read },
        Modulo { result: Write, left: Read, right: Read },
        AddInt { result: Write, left: Read, n: SmallInt },
        MultiplyInt { result: Write, left: Read, n: SmallInt },
        /// `n` is positive.
        ModuloInt { result: Write, left: Read, n: SmallInt },
        Sqrt { result: Write, number: Read },
        Less { when: Flag, left: Read, right: Read, to: Jump },
        AtMost { when: Flag, left: Read, right: Read, to: Jump },
        Equal { when: Flag, left: Read, right: Read, to: Jump },
        LessInt { when: Flag, left: Read, n: SmallInt, to: Jump },
        GreaterInt { when: Flag, left: Read, n: SmallInt, to: Jump },
        AtMostInt { when: Flag, left: Read, n: SmallInt, to: Jump },
        AtLeastInt { when: Flag, left: Read, n: SmallInt, to: Jump },
        EqualInt { when: Flag, left: Read, n: SmallInt, to: Jump },
        Same { when: Flag, left: Read, right: Read, to: Jump },
        IsPair { when: Flag, value: Read, to: Jump },
        Cons { result: Write, car: Read, cdr: Read },
        TwoValues { result: Write, first: Read, second: Read },
        Car { result: Write, pair: Read },
        Cdr { result: Write, pair: Read },
        VectorRef { result: Write, vector: Read, index: Read },
        VectorSet { vector: Read, index: Read, value: Read },
        VectorLength { result: Write, vector: Read },
        SetCar { pair: Read, value: Read },
        SetCdr { pair: Read, value: Read },
        ByteRef { result: Write, bytes: Read, index: Read },
        ByteSet { bytes: Read, index: Read, value: Read },
        /// If the key is there, skips the next instruction, which loads the default.
        TableRef { result: WriteOnJump, table: Read, key: Read } => MaySkip,
        TableSet { table: Read, key: Read, value: Read },
    }
}

const _: () = assert!(size_of::<Op>() <= 16);
