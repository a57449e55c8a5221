//! The plain model itself: a tree-walking evaluator in which every scope is a table with a parent.

use num_bigint::{BigInt, Sign};
use num_integer::Integer;
use num_traits::{ToPrimitive, Zero};
use std::cell::RefCell;
use std::cmp::Ordering;
use std::collections::HashMap;
use std::rc::Rc;

#[derive(Clone)]
enum V {
    Nil,
    Int(BigInt),
    Float(f64),
    Symbol(String),
    Pair(Rc<RefCell<(V, V)>>),
    Table(Rc<RefCell<Vec<(V, V)>>>),
    Bytes(Rc<RefCell<Vec<u8>>>),
    Vector(Rc<RefCell<Vec<V>>>),
    Closure(Rc<(V, Vec<V>, Scope)>),
    Primitive(&'static str),
    Scope(Scope),
    Error(&'static str),
}

#[derive(Clone)]
struct Scope(Rc<(Bindings, Option<Scope>)>);

type Bindings = RefCell<HashMap<String, V>>;

enum Stop {
    Raised(&'static str),
    /// The program is too long, too deep or too large to be worth comparing.
    GaveUp,
}

type Outcome = Result<V, Stop>;
const TYPE: Stop = Stop::Raised("type");
const PRIMITIVES: &str = "+ - * modulo quotient < > <= >= = eq? not cons car cdr vector vector-ref vector-set! \
    set-car! set-cdr! make-table table-ref table-set! make-bytevector bytevector-u8-ref bytevector-u8-set! \
    make-env emit error-kind";

fn list(items: &[V]) -> V {
    items
        .iter()
        .rev()
        .fold(V::Nil, |rest, item| cons(item, &rest))
}

fn cons(car: &V, cdr: &V) -> V {
    V::Pair(Rc::new(RefCell::new((car.clone(), cdr.clone()))))
}

fn items(value: &V) -> Vec<V> {
    let (mut all, mut value) = (Vec::new(), value.clone());
    while let V::Pair(pair) = value {
        let (car, cdr) = pair.borrow().clone();
        all.push(car);
        value = cdr;
    }
    all
}

fn name(value: &V) -> &str {
    if let V::Symbol(name) = value {
        name
    } else {
        ""
    }
}

fn truth(holds: bool) -> V {
    if holds { V::Symbol("t".into()) } else { V::Nil }
}

fn read<'a>(words: &mut impl Iterator<Item = &'a str>) -> Option<V> {
    Some(match words.next()? {
        ")" => return None,
        "(" => list(&std::iter::from_fn(|| read(words)).collect::<Vec<_>>()),
        "'" => list(&[V::Symbol("quote".into()), read(words)?]),
        "nil" => V::Nil,
        word => word
            .parse()
            .map(V::Int)
            .or_else(|_| word.parse().map(V::Float))
            .unwrap_or_else(|_| V::Symbol(word.into())),
    })
}

impl Scope {
    fn holder(&self, name: &str) -> &Scope {
        match &self.0.1 {
            Some(parent) if !self.0.0.borrow().contains_key(name) => parent.holder(name),
            _ => self,
        }
    }

    fn bind(&self, name: &str, value: V) -> V {
        self.0.0.borrow_mut().insert(name.into(), value.clone());
        value
    }
}

struct Walker {
    log: Vec<String>,
    fuel: usize,
    depth: usize,
    /// Emptied at the end, since scopes and closures hold each other.
    scopes: Vec<Scope>,
}

/// What the program passes to `emit`, or `None` if it is not worth comparing.
pub fn run(program: &str) -> Option<Vec<String>> {
    let mut walker = Walker {
        log: Vec::new(),
        fuel: 20_000,
        depth: 0,
        scopes: Vec::new(),
    };
    let globals = walker.scope(None);
    PRIMITIVES
        .split(' ')
        .for_each(|name| drop(globals.bind(name, V::Primitive(name))));
    let spaced = program
        .replace('(', " ( ")
        .replace(')', " ) ")
        .replace('\'', " ' ");
    let mut words = spaced.split_whitespace();
    let outcome = walker.body(
        &std::iter::from_fn(|| read(&mut words)).collect::<Vec<_>>(),
        &globals,
    );
    walker
        .scopes
        .iter()
        .for_each(|scope| drop(scope.0.0.take()));
    outcome.ok().map(|_| walker.log)
}

impl Walker {
    fn scope(&mut self, parent: Option<&Scope>) -> Scope {
        self.scopes
            .push(Scope(Rc::new((RefCell::default(), parent.cloned()))));
        self.scopes[self.scopes.len() - 1].clone()
    }

    fn body(&mut self, forms: &[V], scope: &Scope) -> Outcome {
        forms
            .iter()
            .try_fold(V::Nil, |_, form| self.eval(form, scope))
    }

    fn body_with(&mut self, variable: &V, value: V, forms: &[V], parent: &Scope) -> Outcome {
        let scope = self.scope(Some(parent));
        scope.bind(name(variable), value);
        self.body(forms, &scope)
    }

    fn holds(&mut self, form: &V, scope: &Scope) -> Result<bool, Stop> {
        Ok(!matches!(self.eval(form, scope)?, V::Nil))
    }

    fn scope_of(&mut self, form: &V, scope: &Scope) -> Result<Scope, Stop> {
        if let V::Scope(found) = self.eval(form, scope)? {
            Ok(found)
        } else {
            Err(TYPE)
        }
    }

    fn eval(&mut self, form: &V, scope: &Scope) -> Outcome {
        self.fuel = self
            .fuel
            .checked_sub(1)
            .filter(|_| self.depth < 150)
            .ok_or(Stop::GaveUp)?;
        self.depth += 1;
        let outcome = match form {
            V::Symbol(name) => scope
                .holder(name)
                .0
                .0
                .borrow()
                .get(name)
                .cloned()
                .ok_or(Stop::Raised("unbound")),
            V::Pair(pair) => self.combination(&pair.borrow().0, &items(&pair.borrow().1), scope),
            _ => Ok(form.clone()),
        };
        self.depth -= 1;
        outcome
    }

    fn combination(&mut self, head: &V, rest: &[V], scope: &Scope) -> Outcome {
        Ok(match (name(head), rest) {
            ("quote", [datum]) => datum.clone(),
            ("prog", _) => self.body(rest, scope)?,
            ("environment", []) => V::Scope(scope.clone()),
            ("lambda", [parameters, body @ ..]) => {
                V::Closure(Rc::new((parameters.clone(), body.to_vec(), scope.clone())))
            }
            ("set", [variable, value]) => self
                .eval(value, scope)
                .map(|value| scope.holder(name(variable)).bind(name(variable), value))?,
            ("bind", [variable, value]) => scope.bind(name(variable), self.eval(value, scope)?),
            ("bind-in", [target, variable, value]) => {
                match (self.eval(target, scope)?, self.eval(value, scope)?) {
                    (V::Scope(target), value) => target.bind(name(variable), value),
                    _ => return Err(TYPE),
                }
            }
            ("eval-in", [target, form]) => self
                .scope_of(target, scope)
                .and_then(|target| self.eval(form, &target))?,
            ("eval", [form]) => self
                .eval(form, scope)
                .and_then(|form| self.eval(&form, scope))?,
            ("if", [test, then, otherwise]) => self
                .holds(test, scope)
                .and_then(|holds| self.eval(if holds { then } else { otherwise }, scope))?,
            ("when", [test, body @ ..]) => self
                .holds(test, scope)
                .and_then(|holds| self.body(if holds { body } else { &[] }, scope))?,
            ("and" | "or", [first, second]) => match self.eval(first, scope)? {
                value if matches!(value, V::Nil) == (name(head) == "and") => value,
                _ => self.eval(second, scope)?,
            },
            ("cond", _) => {
                for clause in rest.iter().map(items) {
                    match if name(&clause[0]) == "else" {
                        truth(true)
                    } else {
                        self.eval(&clause[0], scope)?
                    } {
                        V::Nil => {}
                        value => {
                            return if clause.len() == 1 {
                                Ok(value)
                            } else {
                                self.body(&clause[1..], scope)
                            };
                        }
                    }
                }
                V::Nil
            }
            ("case", [key, clauses @ ..]) => {
                let key = self.eval(key, scope)?;
                let fits = |clause: &Vec<V>| {
                    name(&clause[0]) == "else"
                        || items(&clause[0])
                            .iter()
                            .any(|datum| matches!((datum, &key), (V::Int(a), V::Int(b)) if a == b))
                };
                self.body(&clauses.iter().map(items).find(fits).unwrap()[1..], scope)?
            }
            ("while", [test, body @ ..]) => {
                while self.holds(test, scope)? {
                    self.body(body, scope)?;
                }
                V::Nil
            }
            ("dotimes" | "dolist", [header, body @ ..]) => {
                let header = items(header);
                let values = match self.eval(&header[1], scope)? {
                    V::Int(count) => (0..count.to_i64().unwrap())
                        .map(|n| V::Int(n.into()))
                        .collect(),
                    other => items(&other),
                };
                values
                    .into_iter()
                    .try_for_each(|value| self.body_with(&header[0], value, body, scope).map(drop))
                    .map(|()| V::Nil)?
            }
            ("let", [label @ V::Symbol(_), bindings, body @ ..]) => {
                let bindings: Vec<Vec<V>> = items(bindings).iter().map(items).collect();
                let values = bindings
                    .iter()
                    .map(|binding| self.eval(&binding[1], scope))
                    .collect::<Result<Vec<_>, _>>()?;
                let (own, variables) = (
                    self.scope(Some(scope)),
                    list(
                        &bindings
                            .iter()
                            .map(|binding| binding[0].clone())
                            .collect::<Vec<_>>(),
                    ),
                );
                self.apply(
                    &own.bind(
                        name(label),
                        V::Closure(Rc::new((variables, body.to_vec(), own.clone()))),
                    ),
                    &values,
                )?
            }
            ("let" | "let*", [bindings, body @ ..]) => {
                let inner = self.scope(Some(scope));
                for binding in items(bindings).iter().map(items) {
                    inner.bind(
                        name(&binding[0]),
                        self.eval(
                            &binding[1],
                            if name(head) == "let" { scope } else { &inner },
                        )?,
                    );
                }
                self.body(body, &inner)?
            }
            ("try", [body @ .., clause]) => match (self.body(body, scope), items(clause)) {
                (Err(Stop::Raised(kind)), clause) => {
                    self.body_with(&clause[1], V::Error(kind), &clause[2..], scope)?
                }
                (outcome, _) => outcome?,
            },
            _ => match self.eval(head, scope)? {
                V::Scope(inside) => self.body(rest, &inside)?,
                operator @ (V::Closure(_) | V::Primitive(_)) => {
                    let arguments = rest
                        .iter()
                        .map(|operand| self.eval(operand, scope))
                        .collect::<Result<Vec<_>, _>>()?;
                    self.apply(&operator, &arguments)?
                }
                _ => return Err(TYPE),
            },
        })
    }

    fn apply(&mut self, operator: &V, arguments: &[V]) -> Outcome {
        let V::Closure(closure) = operator else {
            return self.primitive(
                if let V::Primitive(name) = operator {
                    name
                } else {
                    ""
                },
                arguments,
            );
        };
        let (scope, parameters) = (self.scope(Some(&closure.2)), items(&closure.0));
        match &closure.0 {
            V::Symbol(rest) => drop(scope.bind(rest, list(arguments))),
            _ if parameters.len() != arguments.len() => return Err(Stop::Raised("arity")),
            _ => parameters
                .iter()
                .zip(arguments)
                .for_each(|(parameter, value)| drop(scope.bind(name(parameter), value.clone()))),
        }
        self.body(&closure.1, &scope)
    }

    fn primitive(&mut self, name: &str, arguments: &[V]) -> Outcome {
        Ok(match (name, arguments) {
            ("-", [only]) => arithmetic("*", only, &V::Int((-1).into()))?,
            ("+" | "-" | "*", [first, rest @ ..]) => rest
                .iter()
                .try_fold(real(first).map(|_| first.clone())?, |total, next| {
                    arithmetic(name, &total, next)
                })?,
            ("modulo" | "quotient", [a, b]) => arithmetic(name, a, b)?,
            ("<" | ">" | "<=" | ">=" | "=", [first, ..]) => {
                let orders = real(first).and_then(|_| {
                    arguments
                        .windows(2)
                        .map(|pair| order(&pair[0], &pair[1]))
                        .collect::<Result<Vec<_>, _>>()
                })?;
                truth(
                    orders
                        .iter()
                        .all(|order| name.contains(["<", "=", ">"][(*order as i8 + 1) as usize])),
                )
            }
            ("eq?", [V::Int(a), V::Int(b)]) if a == b && a.to_i64().is_none() => {
                return Err(Stop::GaveUp);
            }
            ("eq?", [V::Int(a), V::Int(b)]) => truth(a == b),
            ("eq?", [V::Float(a), V::Float(b)]) => truth(a.to_bits() == b.to_bits()),
            ("eq?", [a, b]) => truth(matches!(
                (a, b),
                (V::Nil, V::Nil) | (V::Symbol(_), V::Symbol(_))
            )),
            ("not", [value]) => truth(matches!(value, V::Nil)),
            ("cons", [car, cdr]) => cons(car, cdr),
            ("car", [V::Pair(pair)]) => pair.borrow().0.clone(),
            ("cdr", [V::Pair(pair)]) => pair.borrow().1.clone(),
            ("set-car!", [V::Pair(pair), value]) => {
                pair.borrow_mut().0 = value.clone();
                V::Nil
            }
            ("set-cdr!", [V::Pair(pair), value]) => {
                pair.borrow_mut().1 = value.clone();
                V::Nil
            }
            ("make-table", []) => V::Table(Rc::default()),
            ("table-ref", [V::Table(table), key, default @ ..]) => {
                match position(&table.borrow(), key)? {
                    Some(index) => table.borrow()[index].1.clone(),
                    None => default.first().cloned().unwrap_or(V::Nil),
                }
            }
            ("table-set!", [V::Table(table), key, value]) => {
                let mut table = table.borrow_mut();
                match position(&table, key)? {
                    Some(index) => table[index].1 = value.clone(),
                    None => table.push((key.clone(), value.clone())),
                }
                V::Nil
            }
            ("make-bytevector", [_]) => V::Bytes(Rc::new(RefCell::new(vec![0; 4]))),
            ("bytevector-u8-ref", [V::Bytes(bytes), V::Int(at)]) => {
                V::Int(bytes.borrow()[byte_index(at)?].into())
            }
            ("bytevector-u8-set!", [V::Bytes(bytes), V::Int(at), V::Int(byte)]) => {
                bytes.borrow_mut()[byte_index(at)?] = byte.to_u8().ok_or(TYPE)?;
                V::Nil
            }
            ("vector", _) => V::Vector(Rc::new(RefCell::new(arguments.to_vec()))),
            ("vector-ref", [V::Vector(vector), _]) => vector.borrow()[1].clone(),
            ("vector-set!", [V::Vector(vector), _, value]) => {
                vector.borrow_mut()[1] = value.clone();
                V::Nil
            }
            ("make-env", [V::Scope(parent)]) => V::Scope(self.scope(Some(parent))),
            ("error-kind", [V::Error(kind)]) => V::Symbol((*kind).into()),
            ("emit", [value]) => {
                self.log.push(match value {
                    V::Nil => "nil".into(),
                    V::Int(n) => n.to_string(),
                    V::Float(x) => format!("{x:?}"),
                    V::Symbol(name) => name.clone(),
                    V::Pair(_) => "pair".into(),
                    V::Vector(_) => "vector".into(),
                    V::Table(_) => "table".into(),
                    V::Bytes(_) => "bytevector".into(),
                    V::Closure(_) => "closure".into(),
                    V::Primitive(_) => "primitive".into(),
                    V::Scope(_) => "environment".into(),
                    V::Error(_) => "error".into(),
                });
                value.clone()
            }
            _ => return Err(TYPE),
        })
    }
}

fn position(table: &[(V, V)], key: &V) -> Result<Option<usize>, Stop> {
    if !matches!(key, V::Nil | V::Int(_) | V::Float(_) | V::Symbol(_)) {
        return Err(Stop::GaveUp);
    }
    Ok(table.iter().position(|(other, _)| match (other, key) {
        (V::Nil, V::Nil) => true,
        (V::Int(a), V::Int(b)) => a == b,
        (V::Float(a), V::Float(b)) => a.to_bits() == b.to_bits(),
        (V::Symbol(a), V::Symbol(b)) => a == b,
        _ => false,
    }))
}

fn byte_index(at: &BigInt) -> Result<usize, Stop> {
    match at.to_usize() {
        Some(at @ 0..4) => Ok(at),
        _ if at.sign() == Sign::Minus => Err(TYPE),
        _ => Err(Stop::Raised("range")),
    }
}

fn real(value: &V) -> Result<f64, Stop> {
    match value {
        V::Int(n) => Ok(n.to_f64().unwrap()),
        V::Float(x) => Ok(*x),
        _ => Err(TYPE),
    }
}

fn order(a: &V, b: &V) -> Result<Ordering, Stop> {
    match (a, b, real(a)?, real(b)?) {
        (V::Int(a), V::Int(b), ..) => Ok(a.cmp(b)),
        // Whisper compares an integer with a float exactly, which this does not.
        (.., a, b) if a == b && a.abs() > 1e15 => Err(Stop::GaveUp),
        (.., a, b) => a.partial_cmp(&b).ok_or(Stop::GaveUp),
    }
}

fn arithmetic(name: &str, a: &V, b: &V) -> Outcome {
    let (x, y) = (real(a)?, real(b)?);
    Ok(match (name, a, b) {
        _ if x.abs() > 1e100 || y.abs() > 1e100 => return Err(Stop::GaveUp),
        ("+", V::Int(a), V::Int(b)) => V::Int(a + b),
        ("-", V::Int(a), V::Int(b)) => V::Int(a - b),
        ("*", V::Int(a), V::Int(b)) => V::Int(a * b),
        (_, V::Int(_), V::Int(b)) if b.is_zero() => return Err(Stop::Raised("arithmetic")),
        ("modulo", V::Int(a), V::Int(b)) => V::Int(a.mod_floor(b)),
        (_, V::Int(a), V::Int(b)) => V::Int(a / b),
        ("+", ..) => V::Float(x + y),
        ("-", ..) => V::Float(x - y),
        ("*", ..) => V::Float(x * y),
        _ => return Err(Stop::GaveUp),
    })
}
