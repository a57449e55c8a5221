//! Walks the compiler's tree for one top-level form, and adds what it says to the facts.

use super::facts::{
    Call, Catching, Facts, Gap, Loop, Place, Procedure, Role, Scope, ScopeId, Setting, Term, Use,
    UseId, Variable, VariableId,
};
use super::files::File;
use super::signature::Signature;
use crate::compile::ast::{self, Expr, Kind, Lambda, Then};
use crate::compile::scopes::{self, Access, Target};
use crate::compile::{Expansion, IMPORTED};
use crate::library::help::Entry;
use crate::sandbox::deeper;
use crate::value::{Heap, Pos, RootedSym, Val};

/// The built-in procedures that take a procedure and then lists, and call it with an element of each.
const LIST_WALKERS: [&str; 14] = [
    "for-each",
    "map",
    "append-map",
    "filter-map",
    "any",
    "every",
    "filter",
    "remove",
    "partition",
    "find",
    "count",
    "list-index",
    "take-while",
    "drop-while",
];

/// The top-level names that a form gives a value to as soon as it runs.
pub(super) type Assigned<'a> = Vec<(RootedSym<'a>, Expr<'a>)>;

pub(super) fn gather<'a>(
    (expansion, exposed): (&Expansion<'a>, &[bool]),
    (place, top): (Place, ScopeId),
    files: &[File],
    facts: &mut Facts,
    heap: &Heap,
) -> Assigned<'a> {
    let mut walker = Walker {
        expansion,
        files,
        heap,
        top,
        first_scope: facts.scopes.len(),
        first_variable: facts.variables.len(),
        first_use: facts.uses.len(),
        facts,
        assigned: Vec::new(),
    };
    walker.add_names(place, exposed);
    let setting = Setting {
        scope: top,
        top,
        ..Setting::default()
    };
    walker.expr(&expansion.body, place, setting, &mut Vec::new());
    walker.assigned
}

/// For a call that `import-names` has made: the module, the name in it, and the name's place.
pub(super) fn imported_by<'a>(
    call: &ast::Call<'a>,
    heap: &Heap,
) -> Option<(&'a Expr<'a>, RootedSym<'a>, Pos)> {
    match (call.operator.kind, call.arguments) {
        (
            Kind::Constant(operator),
            [
                module,
                Expr {
                    kind: Kind::Constant(name),
                    pos,
                    ..
                },
            ],
        ) if matches!(operator.get(heap), Val::Primitive(own) if own.name == IMPORTED) => {
            Some((module, name.symbol()?, *pos))
        }
        _ => None,
    }
}

struct Walker<'w, 'a, 'h> {
    expansion: &'w Expansion<'a>,
    files: &'w [File],
    heap: &'w Heap<'h>,
    facts: &'w mut Facts,
    top: ScopeId,
    /// Where the compiler's own numbers start among the facts.
    first_scope: usize,
    first_variable: usize,
    first_use: usize,
    assigned: Assigned<'a>,
}

impl<'a> Walker<'_, 'a, '_> {
    fn place(&self, pos: Pos) -> Option<Place> {
        let file = self.files.iter().position(|file| file.id == pos.source)?;
        let (tree, (offset, is_enclosing)) = (&self.files[file].tree, pos.start());
        let mut node = tree.starting_by(offset);
        // A quote mark stands both for a list and for that list's first element.
        let is_first = tree[node].parent + 1 == node && tree[tree[node].parent].is_list();
        if is_enclosing && (is_first || !tree[node].is_prefix()) {
            node = tree[node].parent;
        }
        Some(Place { file, node })
    }

    fn scope(&self, own: scopes::ScopeId) -> ScopeId {
        match own {
            scopes::ROOT => self.top,
            _ => self.first_scope + own - 1,
        }
    }

    /// Adds every scope, variable and use. The walk then says more of those that it reaches.
    fn add_names(&mut self, place: Place, exposed: &[bool]) {
        let own = &self.expansion.scopes;
        for (id, scope) in own.scopes.iter().enumerate().skip(1) {
            self.facts.scopes.push(Scope {
                parent: self.scope(scope.parent),
                place: None,
                is_exposed: exposed[id],
            });
        }
        for var in &own.vars {
            let name = self.facts.name(&var.symbol.get(self.heap).name);
            self.facts.variables.push(Variable {
                name,
                scope: self.top,
                initial: None,
            });
        }
        for (id, scope) in own.scopes.iter().enumerate() {
            for (index, &var) in scope.vars.iter().enumerate() {
                let (home, is_initial) = (self.scope(id), index < scope.initial);
                let variable = &mut self.facts.variables[self.first_variable + var];
                (variable.scope, variable.initial) = (home, is_initial.then_some(Term::Unknown));
            }
        }
        for used in &own.uses {
            let sure = match used.target {
                Target::Var(var) => Some(var),
                _ => None,
            };
            let variables = used.maybe.iter().copied().chain(sure);
            let entry = Use {
                name: self.facts.name(&used.symbol.get(self.heap).name),
                place: self.place(used.pos).unwrap_or(place),
                role: match used.access {
                    Access::Read => Role::Read,
                    Access::Set => Role::Set(Term::Unknown),
                    Access::Bind if sure.is_none() => Role::Bind(Term::Unknown),
                    Access::Bind => Role::Declare,
                },
                variables: variables.map(|var| self.first_variable + var).collect(),
                is_local: sure.is_some(),
                object: None,
                setting: Setting {
                    scope: self.scope(used.scope),
                    top: self.top,
                    ..Setting::default()
                },
                is_evaluated: false,
                value: 0..0,
            };
            self.facts.uses.push(entry);
        }
    }

    fn reach(&mut self, own: scopes::UseId, role: Role, setting: Setting) -> &mut Use {
        let is_foreign = matches!(self.expansion.scopes.uses[own].target, Target::In(_));
        let used = &mut self.facts.uses[self.first_use + own];
        (used.role, used.setting, used.is_evaluated) = (role, setting, !is_foreign);
        used
    }

    fn enter(&mut self, own: scopes::ScopeId, place: Place, setting: Setting) -> Setting {
        let scope = self.scope(own);
        self.facts.scopes[scope].place = Some(place);
        Setting { scope, ..setting }
    }

    /// Walks an expression whose value is one thing, as far as can be told.
    fn term(&mut self, e: &Expr<'a>, around: Place, setting: Setting) -> Term {
        let mut results = Vec::new();
        self.expr(e, around, setting, &mut results);
        match results[..] {
            [only] => only,
            _ => Term::Unknown,
        }
    }

    fn steps(&mut self, steps: &[Expr<'a>], around: Place, setting: Setting) {
        for step in steps {
            self.term(step, around, setting);
        }
    }

    /// Adds to `results` each expression whose value may be this one's.
    fn expr(&mut self, e: &Expr<'a>, around: Place, setting: Setting, results: &mut Vec<Term>) {
        let place = self.place(e.pos).unwrap_or(around);
        let term = deeper(|| self.kind(e, place, setting, results));
        results.extend(term);
    }

    fn kind(
        &mut self,
        e: &Expr<'a>,
        place: Place,
        setting: Setting,
        results: &mut Vec<Term>,
    ) -> Option<Term> {
        match e.kind {
            Kind::Constant(value) => return Some(self.constant(value.get(self.heap))),
            Kind::Variable(id) => {
                self.reach(id, Role::Read, setting);
                return Some(Term::Variable(self.first_use + id));
            }
            Kind::Set(id, value) | Kind::Bind(id, value) => {
                let term = self.term(value, place, setting);
                let role = match e.kind {
                    Kind::Set(..) => Role::Set(term),
                    _ => Role::Bind(term),
                };
                let inside = self.first_use + value.uses.0..self.first_use + value.uses.1;
                let used = self.reach(id, role, setting);
                used.value = inside;
                if used.variables.is_empty() && !setting.in_procedure && setting.within.is_none() {
                    self.assigned
                        .push((self.expansion.scopes.uses[id].symbol, *value));
                }
                return Some(term);
            }
            Kind::BindIn(object, name, value) => {
                let object = self.term(object, place, setting);
                let term = self.term(value, place, setting);
                self.member(object, name, Role::Bind(term), place, setting);
                return Some(term);
            }
            Kind::Environment(scope) => return Some(Term::Environment(self.scope(scope))),
            Kind::Lambda(lambda) => return Some(self.lambda(lambda, place, setting)),
            Kind::Macro(_, lambda) => {
                return Some(match self.term(lambda, place, setting) {
                    Term::Procedure(id) => Term::Macro(Some(id)),
                    _ => Term::Macro(None),
                });
            }
            Kind::Rules(..) => return Some(Term::Macro(None)),
            Kind::Call(call) if let Some((module, name, at)) = imported_by(call, self.heap) => {
                let module = self.term(module, place, setting);
                let place = self.place(at).unwrap_or(place);
                return Some(self.member(module, name, Role::Read, place, setting));
            }
            Kind::Call(call) => return Some(self.call(call, place, setting)),
            Kind::Sequence([steps @ .., last]) => {
                self.steps(steps, place, setting);
                self.expr(last, place, setting, results);
            }
            Kind::Cond(clauses, otherwise) => {
                for clause in clauses {
                    self.term(&clause.test, place, setting);
                    self.consequent(&clause.then, place, setting, results);
                }
                self.expr(otherwise, place, setting, results);
            }
            Kind::Case(key, clauses, otherwise) => {
                self.term(key, place, setting);
                for then in clauses.iter().map(|(_, then)| then).chain([otherwise]) {
                    self.consequent(then, place, setting, results);
                }
            }
            Kind::Let {
                scope,
                values,
                body,
                label,
            } => {
                for (value, &var) in values.iter().zip(&self.expansion.scopes.scopes[scope].vars) {
                    let term = self.term(value, place, setting);
                    let initial = if label.is_none() { term } else { Term::Unknown };
                    self.facts.variables[self.first_variable + var].initial = Some(initial);
                }
                if label.is_some() {
                    self.enter(self.expansion.scopes.scopes[scope].parent, place, setting);
                }
                let inside = self.enter(scope, place, setting);
                self.expr(body, place, inside, results);
            }
            Kind::Receive {
                scope, value, body, ..
            }
            | Kind::Dotimes(scope, value, body)
            | Kind::Dolist(scope, value, body) => {
                let list = self.term(value, place, setting);
                if let Kind::Dolist(..) = e.kind {
                    let variable =
                        self.first_variable + self.expansion.scopes.scopes[scope].vars[0];
                    self.add_loop(variable, list, None);
                }
                let inside = self.enter(scope, place, setting);
                self.term(body, place, inside);
                return Some(Term::Unknown);
            }
            Kind::Try {
                body,
                scope,
                handler,
                ..
            } => {
                let catching = self.catching(place, setting.catching);
                self.expr(
                    body,
                    place,
                    Setting {
                        catching,
                        ..setting
                    },
                    results,
                );
                let inside = self.enter(scope, place, setting);
                self.expr(handler, place, inside, results);
            }
            _ => {
                self.other(e, place, setting);
                return Some(Term::Unknown);
            }
        }
        None
    }

    fn other(&mut self, e: &Expr<'a>, place: Place, setting: Setting) {
        let gap = |error| Gap {
            error,
            place,
            setting,
        };
        match e.kind {
            Kind::And(forms) | Kind::Or(forms) => self.steps(forms, place, setting),
            Kind::While(test, body) => self.steps(&[*test, *body], place, setting),
            Kind::EvalIn(..) => self.facts.gaps.push(gap(None)),
            Kind::Fail(index) => {
                let error = self.expansion.latent[index].clone();
                self.facts.gaps.push(gap(Some(error)));
            }
            _ => {}
        }
    }

    fn add_loop(&mut self, variable: VariableId, list: Term, operator: Option<UseId>) {
        self.facts.variables[variable].initial = Some(Term::Element(self.facts.loops.len()));
        self.facts.loops.push(Loop { list, operator });
    }

    /// Notes what the parameters of a `lambda` get, in a call such as `(for-each (lambda (x) …) list)`.
    fn add_loops(&mut self, operator: UseId, arguments: &[Term]) {
        let name = self.facts.spelling(self.facts.uses[operator].name);
        let (procedure, lists) = match *arguments {
            [Term::Procedure(id), ref lists @ ..] if LIST_WALKERS.contains(&name) => (id, lists),
            [Term::Procedure(id), _, list] if name == "fold" => (id, &[list][..]),
            [list, Term::Procedure(id)] if name == "sort" => (id, &[list, list][..]),
            _ => return,
        };
        let parameters = self.facts.procedures[procedure].parameters.clone();
        for (variable, &list) in parameters.zip(lists) {
            self.add_loop(variable, list, Some(operator));
        }
    }

    fn consequent(
        &mut self,
        then: &Then<'a>,
        place: Place,
        setting: Setting,
        results: &mut Vec<Term>,
    ) {
        match then {
            Then::Evaluate(body) => return self.expr(body, place, setting, results),
            Then::PassTo(receiver) => self.steps(&[*receiver], place, setting),
            Then::Test => {}
        }
        results.push(Term::Unknown);
    }

    /// A `try` that a macro wrote is taken for a test that its body fails.
    fn catching(&self, place: Place, outer: Catching) -> Catching {
        let head = self.files[place.file].tree.head(place.node);
        match head {
            Some("try" | "guard") if outer != Catching::OnPurpose => Catching::Maybe,
            _ => Catching::OnPurpose,
        }
    }

    fn constant(&mut self, value: Val) -> Term {
        match value {
            Val::Nil(_) => Term::Nil,
            Val::Str(text) => Term::Text(self.facts.name(&text.text())),
            Val::Symbol(name) if name.is_keyword() => Term::Keyword(self.facts.name(&name.name)),
            Val::Symbol(name) => Term::Quoted(self.facts.name(&name.name)),
            _ if value.is_procedure() => Term::Builtin,
            Val::Env(_) | Val::Object(_) => Term::Unknown,
            _ => Term::Literal,
        }
    }

    fn lambda(&mut self, lambda: &Lambda<'a>, place: Place, setting: Setting) -> Term {
        let inside = Setting {
            in_procedure: true,
            ..self.enter(lambda.scope, place, setting)
        };
        let mut results = Vec::new();
        self.expr(&lambda.body, place, inside, &mut results);
        let (parameters, help) = (
            lambda.header.parameters.get(self.heap),
            lambda.header.help.get(self.heap),
        );
        let entry = lambda
            .name
            .map(|name| Entry::of_procedure(&name.get(self.heap).name, parameters, help));
        let signature = Signature {
            least: lambda.arity.required,
            fixed: lambda.arity.fixed,
            is_variadic: lambda.arity.variadic,
            ..Signature::of_parameters(parameters).described(entry)
        };
        let own = &self.expansion.scopes.scopes[lambda.scope];
        let first = self.first_variable + own.vars.first().unwrap_or(&0);
        let parameters = first..first + lambda.arity.required.min(own.initial);
        self.facts.procedures.push(Procedure {
            signature,
            parameters,
            results,
        });
        Term::Procedure(self.facts.procedures.len() - 1)
    }

    fn call(&mut self, call: &ast::Call<'a>, place: Place, setting: Setting) -> Term {
        let operator = self.term(&call.operator, place, setting);
        let id = self.facts.calls.len();
        self.facts.calls.push(Call {
            place,
            operator,
            arguments: Vec::new(),
            setting,
        });
        let inside = Setting {
            within: call.forms.map(|_| id).or(setting.within),
            ..setting
        };
        let mut arguments: Vec<Term> = call
            .arguments
            .iter()
            .map(|argument| self.term(argument, place, inside))
            .collect();
        if let (Term::Variable(operator), [_, second, ..]) = (operator, call.arguments)
            && let Kind::Constant(name) = second.kind
            && let Some(name) = name
                .symbol()
                .filter(|_| matches!(arguments[1], Term::Quoted(_)))
            && self.facts.uses[operator].variables.is_empty()
        {
            let value = arguments.get(2).copied().unwrap_or(Term::Unknown);
            let role = match self.facts.spelling(self.facts.uses[operator].name) {
                "send" => Some(Role::Read),
                "set-in" => Some(Role::Set(value)),
                "env-bind!" => Some(Role::Bind(value)),
                _ => None,
            };
            if let Some(role) = role {
                let place = self.place(second.pos).unwrap_or(place);
                arguments[1] = self.member(arguments[0], name, role, place, setting);
            }
        }
        if let Term::Variable(operator) = operator {
            self.add_loops(operator, &arguments);
        }
        self.facts.calls[id].arguments = arguments;
        Term::Call(id)
    }

    fn member(
        &mut self,
        object: Term,
        name: RootedSym,
        role: Role,
        place: Place,
        setting: Setting,
    ) -> Term {
        let name = self.facts.name(&name.get(self.heap).name);
        self.facts.uses.push(Use {
            name,
            place,
            role,
            variables: Default::default(),
            is_local: false,
            object: Some(object),
            setting,
            is_evaluated: true,
            value: 0..0,
        });
        Term::Variable(self.facts.uses.len() - 1)
    }
}
