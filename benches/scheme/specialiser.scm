;;; An offline partial evaluator for a typed, first-order functional language. It specialises
;;; interpreters and matchers repeatedly, prints and rereads each residual program, and compares
;;; its results with the original's. It prints the number of agreements and some checksums.

;;; Utilities

(define-syntax with-fields
  (syntax-rules ()
    ((_ value () body ...) (let () body ...))
    ((_ value (name . more) body ...)
     (let ((fields value))
       (let ((name (car fields)))
         (with-fields (cdr fields) more body ...))))
    ((_ value name body ...) (let ((name value)) body ...))))

;; Dispatches on the tag of a list, and names the elements that follow it.
(define-syntax node-case
  (syntax-rules (else)
    ((_ node ((tag . names) body ...) ... (else other ...))
     (case (car node)
       ((tag) (with-fields (cdr node) names body ...))
       ...
       (else other ...)))))

(define (map-forward f items)
  (if (null? items)
      '()
      (let ((head (f (car items))))
        (cons head (map-forward f (cdr items))))))

(define (keep wanted? items)
  (cond ((null? items) '())
        ((wanted? (car items)) (cons (car items) (keep wanted? (cdr items))))
        (else (keep wanted? (cdr items)))))

(define (accumulate f total items)
  (if (null? items)
      total
      (accumulate f (f total (car items)) (cdr items))))

(define (some? test items)
  (and (pair? items)
       (or (test (car items)) (some? test (cdr items)))))

(define (all? test items)
  (or (null? items)
      (and (test (car items)) (all? test (cdr items)))))

(define (sum-of f items)
  (accumulate (lambda (total item) (+ total (f item))) 0 items))

(define (set-add set item)
  (if (memq item set) set (cons item set)))

(define (extend names meanings env)
  (append (map cons names meanings) env))

(define (lookup name env)
  (let ((entry (assq name env)))
    (if entry
        (cdr entry)
        (error 'lookup "unbound name" name))))

(define (tagged? form tag)
  (and (pair? form) (eq? (car form) tag)))

(define (mix sum n)
  (modulo (+ (* sum 31) n) 1000000007))

(define name-counter 0)

(define (name-stem name)
  (let ((text (symbol->string name)))
    (let scan ((i 0))
      (if (or (= i (string-length text)) (char=? (string-ref text i) #\_))
          (substring text 0 i)
          (scan (+ i 1))))))

(define (fresh name)
  (set! name-counter (+ name-counter 1))
  (string->symbol (string-append (name-stem name) "_" (number->string name-counter))))

;;; Syntax trees
;;; An expression is (const value), (var name), (prim op e ...), (make constructor e ...),
;;; (call function e ...), (if e e e), (let name e e) or (case e (constructor names e) ...).
;;; A value is an integer or a list of a constructor and its fields.

(define (make-function name params body) (list name params body))
(define (function-name f) (car f))
(define (function-params f) (cadr f))
(define (function-body f) (caddr f))

(define (make-arm tag names body) (list tag names body))
(define (arm-tag arm) (car arm))
(define (arm-names arm) (cadr arm))
(define (arm-body arm) (caddr arm))

(define (constant? e) (tagged? e 'const))
(define (trivial? e) (memq (car e) '(const var)))

(define (children e)
  (case (car e)
    ((const var) '())
    ((if) (cdr e))
    ((case) (cons (cadr e) (map arm-body (cddr e))))
    (else (cddr e))))

(define (map-children f e)
  (case (car e)
    ((const var) e)
    ((if) (cons 'if (map-forward f (cdr e))))
    ((case)
     (let ((subject (f (cadr e))))
       `(case ,subject
          ,@(map-forward (lambda (arm)
                           (make-arm (arm-tag arm) (arm-names arm) (f (arm-body arm))))
                         (cddr e)))))
    (else `(,(car e) ,(cadr e) ,@(map-forward f (cddr e))))))

(define (map-bodies f functions)
  (map-forward (lambda (fn)
                 (make-function (function-name fn) (function-params fn) (f (function-body fn))))
               functions))

(define (tree-size e)
  (+ 1 (sum-of tree-size (children e))))

(define (occurrences name e)
  (if (tagged? e 'var)
      (if (eq? (cadr e) name) 1 0)
      (sum-of (lambda (child) (occurrences name child)) (children e))))

(define (call-sites e found)
  (accumulate (lambda (found child) (call-sites child found))
              (if (tagged? e 'call) (cons (cadr e) found) found)
              (children e)))

(define (choose-arm tag arms)
  (or (assq tag arms)
      (assq 'otherwise arms)
      (error 'choose-arm "no arm matches" tag)))

(define (bind-arm arm fields env)
  (if (null? (arm-names arm))
      env
      (extend (arm-names arm) fields env)))

;;; The scanner

(define keywords '(data fun if then else let in case of end otherwise))

(define punctuation
  '(("->" . arrow) ("::" . prepend) ("==" . same) ("<=" . at-most) ("&&" . both) ("||" . either)
    ("(" . open) (")" . close) ("[" . open-list) ("]" . close-list) ("," . comma) ("|" . bar)
    ("=" . equals) ("<" . less) ("+" . plus) ("-" . minus) ("*" . times) ("/" . over)
    ("%" . rest)))

(define (word-char? c)
  (or (char-alphabetic? c) (char-numeric? c) (char=? c #\_)))

(define (skip-while test text i)
  (if (and (< i (string-length text)) (test (string-ref text i)))
      (skip-while test text (+ i 1))
      i))

(define (text-at? text i prefix)
  (let compare ((k 0))
    (or (= k (string-length prefix))
        (and (< (+ i k) (string-length text))
             (char=? (string-ref text (+ i k)) (string-ref prefix k))
             (compare (+ k 1))))))

(define (word->token word)
  (let ((name (string->symbol word)))
    (cond ((memq name keywords) (cons name name))
          ((char-upper-case? (string-ref word 0)) (cons 'constructor name))
          (else (cons 'name name)))))

(define (punctuation-at text i)
  (let search ((entries punctuation))
    (cond ((null? entries) (error 'tokenise "unexpected character" (string-ref text i)))
          ((text-at? text i (caar entries)) (car entries))
          (else (search (cdr entries))))))

(define (tokenise text)
  (let scan ((from 0) (found '()))
    (let ((i (skip-while char-whitespace? text from)))
      (cond ((= i (string-length text)) (reverse (cons '(finish . finish) found)))
            ((char-numeric? (string-ref text i))
             (let ((j (skip-while char-numeric? text i)))
               (scan j (cons (cons 'number (string->number (substring text i j))) found))))
            ((char-alphabetic? (string-ref text i))
             (let ((j (skip-while word-char? text i)))
               (scan j (cons (word->token (substring text i j)) found))))
            (else
             (let ((entry (punctuation-at text i)))
               (scan (+ i (string-length (car entry)))
                     (cons (cons (cdr entry) (cdr entry)) found))))))))

;;; The parser

(define tokens '())

(define (next-kind) (caar tokens))

(define (advance!)
  (let ((value (cdar tokens)))
    (set! tokens (cdr tokens))
    value))

(define (accept! kind)
  (and (eq? (next-kind) kind)
       (begin (advance!) #t)))

(define (expect! kind)
  (if (eq? (next-kind) kind)
      (advance!)
      (error 'expect! "unexpected token" kind (car tokens))))

(define (parse-separated parse-item separator)
  (let ((item (parse-item)))
    (if (accept! separator)
        (cons item (parse-separated parse-item separator))
        (list item))))

(define (parse-until closer parse-item)
  (if (accept! closer)
      '()
      (let ((items (parse-separated parse-item 'comma)))
        (expect! closer)
        items)))

(define (parse-arguments parse-item)
  (if (accept! 'open)
      (parse-until 'close parse-item)
      '()))

(define (parse-name) (expect! 'name))

(define (parse-after kind)
  (expect! kind)
  (parse-expression))

;; Each operator has a precedence and an associativity.
(define operators
  '((either 1 right) (both 2 right) (same 3 left) (less 3 left) (at-most 3 left)
    (prepend 4 right) (plus 5 left) (minus 5 left) (times 6 left) (over 6 left) (rest 6 left)))

(define (combine op left right)
  (case op
    ((either) `(if ,left (const (True)) ,right))
    ((both) `(if ,left ,right (const (False))))
    ((prepend) `(make Cons ,left ,right))
    (else `(prim ,op ,left ,right))))

(define (parse-operators lowest)
  (let climb ((left (parse-operand)))
    (let ((entry (assq (next-kind) operators)))
      (if (and entry (>= (cadr entry) lowest))
          (let* ((op (advance!))
                 (right (parse-operators
                         (if (eq? (caddr entry) 'left) (+ (cadr entry) 1) (cadr entry)))))
            (climb (combine op left right)))
          left))))

(define (parse-expression) (parse-operators 1))

(define (parse-arm)
  (let* ((tag (if (accept! 'otherwise) 'otherwise (expect! 'constructor)))
         (names (parse-arguments parse-name)))
    (make-arm tag names (parse-after 'arrow))))

(define (parse-operand)
  (let* ((kind (next-kind))
         (value (advance!)))
    (case kind
      ((number) `(const ,value))
      ((minus) `(const ,(- (expect! 'number))))
      ((constructor) `(make ,value ,@(parse-arguments parse-expression)))
      ((name)
       (if (eq? (next-kind) 'open)
           `(,(if (eq? value 'dynamic) 'prim 'call) ,value ,@(parse-arguments parse-expression))
           `(var ,value)))
      ((open)
       (let ((inner (parse-expression)))
         (expect! 'close)
         inner))
      ((open-list)
       (accumulate (lambda (tail item) `(make Cons ,item ,tail))
                   '(make Empty)
                   (reverse (parse-until 'close-list parse-expression))))
      ((if)
       (let* ((test (parse-expression))
              (yes (parse-after 'then))
              (no (parse-after 'else)))
         `(if ,test ,yes ,no)))
      ((let)
       (let* ((name (parse-name))
              (init (parse-after 'equals))
              (body (parse-after 'in)))
         `(let ,name ,init ,body)))
      ((case)
       (let ((subject (parse-expression)))
         (expect! 'of)
         (accept! 'bar)
         (let ((arms (parse-separated parse-arm 'bar)))
           (expect! 'end)
           `(case ,subject ,@arms))))
      (else (error 'parse-operand "expected an expression" value)))))

(define (parse-type)
  (let ((name (parse-name)))
    (cons name (parse-arguments parse-type))))

(define (parse-variant)
  (let ((tag (expect! 'constructor)))
    (cons tag (parse-arguments parse-type))))

(define (parse-declaration parse-definition)
  (let* ((name (parse-name))
         (params (parse-arguments parse-name)))
    (expect! 'equals)
    (list name params (parse-definition))))

(define (make-program types functions) (vector types functions))
(define (program-types p) (vector-ref p 0))
(define (program-functions p) (vector-ref p 1))

(define (parse-program text)
  (set! tokens (tokenise text))
  (let collect ((types '()) (functions '()))
    (cond ((accept! 'data)
           (collect (cons (parse-declaration (lambda () (parse-separated parse-variant 'bar)))
                          types)
                    functions))
          ((accept! 'fun)
           (collect types (cons (parse-declaration parse-expression) functions)))
          (else
           (expect! 'finish)
           (make-program (reverse types) (reverse functions))))))

;;; The call graph, and its strongly connected components with callees first

(define (call-graph functions)
  (map (lambda (f)
         (cons (function-name f) (accumulate set-add '() (call-sites (function-body f) '()))))
       functions))

(define (reverse-graph graph)
  (let ((reversed (map (lambda (node) (list (car node))) graph)))
    (for-each (lambda (node)
                (for-each (lambda (callee)
                            (let ((entry (assq callee reversed)))
                              (set-cdr! entry (cons (car node) (cdr entry)))))
                          (cdr node)))
              graph)
    reversed))

;; Returns a procedure that adds the unvisited nodes below a root to a list, last finished first.
(define (make-searcher graph)
  (let ((seen '()))
    (define (visit finished name)
      (if (memq name seen)
          finished
          (begin
            (set! seen (cons name seen))
            (cons name (accumulate visit finished (lookup name graph))))))
    visit))

(define (components graph)
  (let ((order (accumulate (make-searcher graph) '() (map car graph)))
        (visit (make-searcher (reverse-graph graph))))
    (accumulate (lambda (groups name)
                  (let ((group (visit '() name)))
                    (if (null? group) groups (cons group groups))))
                '()
                order)))

;;; Type inference
;;; A type is a variable, or a list of a name and arguments. A signature is a list of the
;;; result's type and the parameters' types, and in a scheme, numbers stand for any type.

(define (make-unknown) (vector 'unbound))
(define (unknown? type) (vector? type))

(define (resolve type)
  (if (and (unknown? type) (not (eq? (vector-ref type 0) 'unbound)))
      (let ((target (resolve (vector-ref type 0))))
        (vector-set! type 0 target)
        target)
      type))

(define (occurs? unknown type)
  (let ((type (resolve type)))
    (if (unknown? type)
        (eq? type unknown)
        (some? (lambda (part) (occurs? unknown part)) (cdr type)))))

(define (unify! left right)
  (let ((a (resolve left))
        (b (resolve right)))
    (cond ((eq? a b) a)
          ((unknown? a)
           (when (occurs? a b)
             (error 'unify! "circular type"))
           (vector-set! a 0 b))
          ((unknown? b) (unify! b a))
          ((eq? (car a) (car b)) (for-each unify! (cdr a) (cdr b)))
          (else (error 'unify! "the types differ" (car a) (car b))))))

(define (generalise signature)
  (let ((numbered '()))
    (define (walk part)
      (let ((type (resolve part)))
        (cond ((pair? type) (cons (car type) (map-forward walk (cdr type))))
              ((assq type numbered) => cdr)
              (else
               (set! numbered (cons (cons type (length numbered)) numbered))
               (cdar numbered)))))
    (map-forward walk signature)))

(define (instantiate scheme)
  (let ((chosen '()))
    (define (walk type)
      (cond ((pair? type) (cons (car type) (map-forward walk (cdr type))))
            ((unknown? type) type)
            ((assv type chosen) => cdr)
            (else
             (set! chosen (cons (cons type (make-unknown)) chosen))
             (cdar chosen))))
    (map-forward walk scheme)))

(define primitive-schemes
  '((plus (int) (int) (int)) (minus (int) (int) (int)) (times (int) (int) (int))
    (over (int) (int) (int)) (rest (int) (int) (int))
    (less (bool) (int) (int)) (at-most (bool) (int) (int))
    (same (bool) 0 0) (dynamic 0 0)))

(define (constructor-schemes declaration)
  (with-fields declaration (name params variants)
    (let* ((unknowns (map (lambda (param) (make-unknown)) params))
           (env (map cons params unknowns)))
      (define (convert type)
        (cond ((assq (car type) env) => cdr)
              (else (cons (car type) (map convert (cdr type))))))
      (map (lambda (variant)
             (cons (car variant)
                   (generalise (cons (cons name unknowns) (map convert (cdr variant))))))
           variants))))

(define (infer-application scheme types)
  (let ((signature (instantiate scheme)))
    (unless (= (length types) (length (cdr signature)))
      (error 'infer-application "wrong number of arguments" scheme))
    (for-each unify! (cdr signature) types)
    (car signature)))

(define (infer-value value schemes)
  (if (number? value)
      '(int)
      (infer-application (lookup (car value) schemes)
                         (map (lambda (field) (infer-value field schemes)) (cdr value)))))

(define (infer-arm arm subject env schemes)
  (let ((fields (map (lambda (name) (make-unknown)) (arm-names arm))))
    (unless (eq? (arm-tag arm) 'otherwise)
      (unify! subject (infer-application (lookup (arm-tag arm) schemes) fields)))
    (infer (arm-body arm) (bind-arm arm fields env) schemes)))

(define (infer e env schemes)
  (define (infer-part part) (infer part env schemes))
  (node-case e
    ((const value) (infer-value value schemes))
    ((var name) (lookup name env))
    ((if . parts) (infer-application '(0 (bool) 0 0) (map-forward infer-part parts)))
    ((let name init body) (infer body (cons (cons name (infer-part init)) env) schemes))
    ((case subject . arms)
     (let ((type (infer-part subject))
           (result (make-unknown)))
       (for-each (lambda (arm) (unify! result (infer-arm arm type env schemes))) arms)
       result))
    ((prim op . args)
     (infer-application (lookup op primitive-schemes) (map-forward infer-part args)))
    (else (infer-application (lookup (cadr e) schemes) (map-forward infer-part (cddr e))))))

(define (infer-group names functions schemes)
  (let* ((group (map (lambda (name) (assq name functions)) names))
         (signatures (map (lambda (f)
                            (cons (make-unknown)
                                  (map (lambda (param) (make-unknown)) (function-params f))))
                          group))
         (inner (extend names signatures schemes)))
    (for-each (lambda (f signature)
                (unify! (car signature)
                        (infer (function-body f)
                               (map cons (function-params f) (cdr signature))
                               inner)))
              group
              signatures)
    (extend names (map generalise signatures) schemes)))

(define (infer-program types functions)
  (accumulate (lambda (schemes names) (infer-group names functions schemes))
              (apply append (map constructor-schemes types))
              (components (call-graph functions))))

;;; The evaluator

(define (truth x) (if x '(True) '(False)))
(define (true? value) (eq? (car value) 'True))

(define (apply-primitive op args)
  (if (eq? op 'dynamic)
      (car args)
      (let ((a (car args))
            (b (cadr args)))
        (case op
          ((plus) (+ a b))
          ((minus) (- a b))
          ((times) (* a b))
          ((over) (if (= b 0) 0 (quotient a b)))
          ((rest) (if (= b 0) 0 (modulo a b)))
          ((less) (truth (< a b)))
          ((at-most) (truth (<= a b)))
          ((same) (truth (equal? a b)))
          (else (error 'apply-primitive "unknown operator" op))))))

(define (apply-function name args functions)
  (with-fields (lookup name functions) (params body)
    (evaluate body (map cons params args) functions)))

(define (evaluate e env functions)
  (define (value-of part) (evaluate part env functions))
  (node-case e
    ((var name) (lookup name env))
    ((const value) value)
    ((prim op . args) (apply-primitive op (map value-of args)))
    ((make tag . args) (cons tag (map value-of args)))
    ((call name . args) (apply-function name (map value-of args) functions))
    ((if test yes no) (value-of (if (true? (value-of test)) yes no)))
    ((let name init body) (evaluate body (cons (cons name (value-of init)) env) functions))
    (else
     (let* ((value (value-of (cadr e)))
            (arm (choose-arm (car value) (cddr e))))
       (evaluate (arm-body arm) (bind-arm arm (cdr value) env) functions)))))

;;; Binding-time analysis
;;; A function has one variant for each division of its parameters into static and dynamic.
;;; In the annotated body, (static e) marks an expression that needs no dynamic input.
;;; A variant that branches on dynamic data is memoised, and any other is unfolded.

(define (make-variant f division) (vector f division 'pending 'unfold '()))
(define (variant-function v) (vector-ref v 0))
(define (variant-division v) (vector-ref v 1))
(define (variant-body v) (vector-ref v 2))
(define (variant-memoised? v) (eq? (vector-ref v 3) 'memoise))
(define (variant-memo v) (vector-ref v 4))
(define (set-variant-body! v body) (vector-set! v 2 body))
(define (memoise-variant! v) (vector-set! v 3 'memoise))
(define (remember! v entry) (vector-set! v 4 (cons entry (variant-memo v))))

(define (static? annotated) (tagged? annotated 'static))
(define (binding-time annotated) (if (static? annotated) 'static 'dynamic))

(define (annotate e env owner variant-for)
  (define (annotate-part part) (annotate part env owner variant-for))
  (define (unless-static parts annotated)
    (if (all? static? parts) `(static ,e) annotated))
  (define (annotate-arm arm time)
    (make-arm (arm-tag arm)
              (arm-names arm)
              (annotate (arm-body arm)
                        (bind-arm arm (map (lambda (name) time) (arm-names arm)) env)
                        owner
                        variant-for)))
  (node-case e
    ((const) `(static ,e))
    ((var name) (if (eq? (lookup name env) 'static) `(static ,e) e))
    ((prim op . args)
     (let ((parts (map-forward annotate-part args)))
       (if (eq? op 'dynamic)
           `(lift ,@parts)
           (unless-static parts `(prim ,op ,@parts)))))
    ((make tag . args)
     (let ((parts (map-forward annotate-part args)))
       (unless-static parts `(make ,tag ,@parts))))
    ((call name . args)
     (let ((parts (map-forward annotate-part args)))
       (if (all? static? parts)
           `(static ,e)
           `(call ,(variant-for name (map binding-time parts)) ,@parts))))
    ((if . args)
     (let ((parts (map-forward annotate-part args)))
       (cond ((static? (car parts)) (unless-static parts `(static-if ,@parts)))
             (else
              (memoise-variant! owner)
              `(if ,@parts)))))
    ((let name init body)
     (let* ((value (annotate-part init))
            (inner (annotate body (cons (cons name (binding-time value)) env) owner variant-for)))
       (unless-static (list value inner) `(let ,name ,value ,inner))))
    (else
     (let* ((subject (annotate-part (cadr e)))
            (arms (map-forward (lambda (arm) (annotate-arm arm (binding-time subject)))
                               (cddr e))))
       (cond ((static? subject)
              (unless-static (map arm-body arms) `(static-case ,subject ,@arms)))
             (else
              (memoise-variant! owner)
              `(case ,subject ,@arms)))))))

(define (analyse-binding-times functions goal division)
  (let ((variants '()))
    (define (variant-for name division)
      (let* ((key (cons name division))
             (entry (assoc key variants)))
        (if entry
            (cdr entry)
            (let* ((f (assq name functions))
                   (v (make-variant f division))
                   (env (map cons (function-params f) division)))
              (set! variants (cons (cons key v) variants))
              (set-variant-body! v (annotate (function-body f) env v variant-for))
              v))))
    (variant-for goal division)))

;;; Polyvariant specialisation
;;; The environment maps a static name to a value, and a dynamic name to residual code.

(define (select-by time division items)
  (cond ((null? items) '())
        ((eq? (car division) time)
         (cons (car items) (select-by time (cdr division) (cdr items))))
        (else (select-by time (cdr division) (cdr items)))))

(define (variables names)
  (map (lambda (name) `(var ,name)) names))

(define (specialise functions goal static-args)
  (let ((pending '()))
    (define (residual-name v statics)
      (let ((entry (assoc statics (variant-memo v))))
        (if entry
            (cdr entry)
            (let ((name (fresh (function-name (variant-function v)))))
              (remember! v (cons statics name))
              (set! pending (cons (list name v statics) pending))
              name))))
    (define (reduce-argument e env)
      (if (static? e)
          (evaluate (cadr e) env functions)
          (reduce e env)))
    (define (reduce-bindings names division args body env)
      (cond ((null? names) (reduce body env))
            ((or (eq? (car division) 'static) (trivial? (car args)))
             (reduce-bindings (cdr names) (cdr division) (cdr args) body
                              (cons (cons (car names) (car args)) env)))
            (else
             (let ((new (fresh (car names))))
               `(let ,new ,(car args)
                  ,(reduce-bindings (cdr names) (cdr division) (cdr args) body
                                    (cons (cons (car names) `(var ,new)) env)))))))
    (define (reduce-call v args)
      (let ((division (variant-division v)))
        (if (variant-memoised? v)
            `(call ,(residual-name v (select-by 'static division args))
                   ,@(select-by 'dynamic division args))
            (reduce-bindings (function-params (variant-function v))
                             division args (variant-body v) '()))))
    (define (reduce-arm arm env)
      (let ((new (map-forward fresh (arm-names arm))))
        (make-arm (arm-tag arm) new (reduce (arm-body arm) (bind-arm arm (variables new) env)))))
    (define (reduce e env)
      (node-case e
        ((static source) `(const ,(evaluate source env functions)))
        ((var name) (lookup name env))
        ((lift inner) (reduce inner env))
        ((static-if test yes no) (reduce (if (true? (reduce-argument test env)) yes no) env))
        ((static-case subject . arms)
         (let* ((value (reduce-argument subject env))
                (arm (choose-arm (car value) arms)))
           (reduce (arm-body arm) (bind-arm arm (cdr value) env))))
        ((let name init body)
         (reduce-bindings (list name) (list (binding-time init))
                          (list (reduce-argument init env)) body env))
        ((call v . args)
         (reduce-call v (map-forward (lambda (arg) (reduce-argument arg env)) args)))
        ((case subject . arms)
         (let ((code (reduce subject env)))
           `(case ,code ,@(map-forward (lambda (arm) (reduce-arm arm env)) arms))))
        (else (map-children (lambda (child) (reduce child env)) e))))
    (define (generate name v statics)
      (let* ((params (function-params (variant-function v)))
             (dynamic (select-by 'dynamic (variant-division v) params))
             (new (map-forward fresh dynamic))
             (env (extend (select-by 'static (variant-division v) params)
                          statics
                          (map cons dynamic (variables new)))))
        (make-function name new (reduce (variant-body v) env))))
    (residual-name goal static-args)
    (let work ((done '()))
      (if (null? pending)
          (reverse done)
          (let ((job (car pending)))
            (set! pending (cdr pending))
            (work (cons (apply generate job) done)))))))

;;; Inlining of residual functions that are small or have one caller

(define (copy-tree e env)
  (node-case e
    ((var name) (lookup name env))
    ((let name init body)
     (let* ((new (fresh name))
            (value (copy-tree init env)))
       `(let ,new ,value ,(copy-tree body (cons (cons name `(var ,new)) env)))))
    ((case subject . arms)
     (let ((code (copy-tree subject env)))
       `(case ,code ,@(map-forward (lambda (arm) (copy-arm arm env)) arms))))
    (else (map-children (lambda (child) (copy-tree child env)) e))))

(define (copy-arm arm env)
  (let ((new (map-forward fresh (arm-names arm))))
    (make-arm (arm-tag arm) new (copy-tree (arm-body arm) (bind-arm arm (variables new) env)))))

(define (wrap-lets names inits body)
  (if (null? names)
      body
      `(let ,(car names) ,(car inits) ,(wrap-lets (cdr names) (cdr inits) body))))

(define (count-calls functions)
  (let ((counts (map (lambda (f) (cons (function-name f) 0)) functions)))
    (for-each (lambda (name)
                (let ((entry (assq name counts)))
                  (set-cdr! entry (+ (cdr entry) 1))))
              (accumulate (lambda (found f) (call-sites (function-body f) found))
                          (list (function-name (car functions)))
                          functions))
    counts))

(define (inline-functions functions limit)
  (let* ((counts (count-calls functions))
         (chosen (keep (lambda (f)
                         (or (= (lookup (function-name f) counts) 1)
                             (<= (tree-size (function-body f)) limit)))
                       (cdr functions))))
    (define (inline e active)
      (let* ((e (map-children (lambda (child) (inline child active)) e))
             (f (and (tagged? e 'call) (not (memq (cadr e) active)) (assq (cadr e) chosen))))
        (if f
            (let* ((new (map-forward fresh (function-params f)))
                   (body (copy-tree (function-body f)
                                    (map cons (function-params f) (variables new)))))
              (wrap-lets new (cddr e) (inline body (cons (cadr e) active))))
            e)))
    (let work ((wanted (list (function-name (car functions)))) (done '()))
      (cond ((null? wanted) (reverse done))
            ((assq (car wanted) done) (work (cdr wanted) done))
            (else
             (with-fields (assq (car wanted) functions) (name params body)
               (let ((inlined (inline body (list name))))
                 (work (call-sites inlined (cdr wanted))
                       (cons (make-function name params inlined) done)))))))))

;;; Algebraic simplification
;;; Facts map a variable to a copy of it, or to the constructor and fields that it is known to have.

(define (is? e value)
  (and (constant? e) (equal? (cadr e) value)))

(define (with-constant? e op)
  (and (tagged? e 'prim) (eq? (cadr e) op) (constant? (cadddr e))))

(define (simplify-primitive op a b)
  (cond ((and (constant? a) (constant? b))
         `(const ,(apply-primitive op (list (cadr a) (cadr b)))))
        ((and (constant? a) (memq op '(plus times same))) (simplify-primitive op b a))
        ((and (eq? op 'minus) (constant? b)) (simplify-primitive 'plus a `(const ,(- (cadr b)))))
        ((and (eq? op 'plus) (is? b 0)) a)
        ((and (memq op '(times over)) (is? b 1)) a)
        ((and (eq? op 'times) (is? b 0)) b)
        ((and (memq op '(plus times)) (constant? b) (with-constant? a op))
         (simplify-primitive op (caddr a) (simplify-primitive op (cadddr a) b)))
        ((and (memq op '(minus same less at-most)) (equal? a b))
         `(const ,(apply-primitive op '(0 0))))
        (else `(prim ,op ,a ,b))))

(define (simplify-if test yes no)
  (cond ((equal? yes no) yes)
        ((and (is? yes '(True)) (is? no '(False))) test)
        ((and (tagged? test 'if) (is? (caddr test) '(False)) (is? (cadddr test) '(True)))
         (simplify-if (cadr test) no yes))
        (else `(if ,test ,yes ,no))))

(define (known-shape e facts)
  (node-case e
    ((const value) (cons (car value) (map (lambda (field) `(const ,field)) (cdr value))))
    ((make . shape) shape)
    ((var name)
     (let ((entry (assq name facts)))
       (and entry (known-shape (cdr entry) facts))))
    (else #f)))

;; Binds a name to simplified code. The continuation makes the body from the facts that follow.
(define (simplify-binding name value facts k)
  (cond ((trivial? value) (k (cons (cons name value) facts)))
        ((tagged? value 'let)
         (simplify-binding (cadr value) (caddr value) facts
                           (lambda (facts) (simplify-binding name (cadddr value) facts k))))
        ((not (tagged? value 'make)) `(let ,name ,value ,(k facts)))
        ((all? trivial? (cddr value)) `(let ,name ,value ,(k (cons (cons name value) facts))))
        (else
         (let ((fields (map-forward (lambda (field) (fresh 'field)) (cddr value))))
           (simplify-bindings
            fields (cddr value) facts
            (lambda (facts)
              (simplify-binding name
                                (simplify `(make ,(cadr value) ,@(variables fields)) facts)
                                facts
                                k)))))))

(define (simplify-bindings names codes facts k)
  (if (null? names)
      (k facts)
      (simplify-binding (car names) (car codes) facts
                        (lambda (facts) (simplify-bindings (cdr names) (cdr codes) facts k)))))

(define (simplify-arm arm subject facts)
  (let ((learned (if (and (tagged? subject 'var) (not (eq? (arm-tag arm) 'otherwise)))
                     `((,(cadr subject) make ,(arm-tag arm) ,@(variables (arm-names arm))))
                     '())))
    (make-arm (arm-tag arm) (arm-names arm) (simplify (arm-body arm) (append learned facts)))))

(define (simplify-case subject arms facts)
  (let ((shape (known-shape subject facts)))
    (if shape
        (let ((arm (choose-arm (car shape) arms)))
          (simplify-bindings (arm-names arm) (cdr shape) facts
                             (lambda (facts) (simplify (arm-body arm) facts))))
        `(case ,subject ,@(map-forward (lambda (arm) (simplify-arm arm subject facts)) arms)))))

(define (simplify e facts)
  (define (simplify-part part) (simplify part facts))
  (node-case e
    ((var name)
     (let ((entry (assq name facts)))
       (if (and entry (trivial? (cdr entry))) (cdr entry) e)))
    ((prim op . args) (apply simplify-primitive op (map-forward simplify-part args)))
    ((make tag . args)
     (let ((fields (map-forward simplify-part args)))
       (if (all? constant? fields)
           `(const (,tag ,@(map cadr fields)))
           `(make ,tag ,@fields))))
    ((if test yes no)
     (let ((code (simplify-part test)))
       (if (constant? code)
           (simplify-part (if (true? (cadr code)) yes no))
           (apply simplify-if code (map-forward simplify-part (list yes no))))))
    ((let name init body)
     (simplify-binding name (simplify-part init) facts (lambda (facts) (simplify body facts))))
    ((case subject . arms) (simplify-case (simplify-part subject) arms facts))
    (else (map-children simplify-part e))))

;;; Removal of dead bindings, parameters and functions

(define (replace-variable name code e)
  (if (and (tagged? e 'var) (eq? (cadr e) name))
      code
      (map-children (lambda (child) (replace-variable name code child)) e)))

(define (remove-bindings e)
  (let ((e (map-children remove-bindings e)))
    (node-case e
      ((let name init body)
       (case (occurrences name body)
         ((0) body)
         ((1) (replace-variable name init body))
         (else e)))
      (else e))))

;; A parameter is needed if it is used other than to supply a parameter that is not needed.
(define (needs? name e usage)
  (node-case e
    ((var other) (eq? other name))
    ((call callee . args)
     (some? (lambda (arg) (needs? name arg usage))
            (select-by 'needed (lookup callee usage) args)))
    (else (some? (lambda (child) (needs? name child usage)) (children e)))))

(define (parameter-usage functions)
  (define (classify needed?)
    (map (lambda (f)
           (cons (function-name f)
                 (map (lambda (param)
                        (if (or (eq? f (car functions)) (needed? param f)) 'needed 'unused))
                      (function-params f))))
         functions))
  (let iterate ((usage (classify (lambda (param f) #f))))
    (let ((next (classify (lambda (param f) (needs? param (function-body f) usage)))))
      (if (equal? next usage)
          usage
          (iterate next)))))

(define (remove-parameters functions)
  (let ((usage (parameter-usage functions)))
    (define (needed name items)
      (select-by 'needed (lookup name usage) items))
    (define (trim e)
      (if (tagged? e 'call)
          `(call ,(cadr e) ,@(map trim (needed (cadr e) (cddr e))))
          (map-children trim e)))
    (map (lambda (f)
           (make-function (function-name f)
                          (needed (function-name f) (function-params f))
                          (trim (function-body f))))
         functions)))

(define (remove-functions functions)
  (let ((live ((make-searcher (call-graph functions)) '() (function-name (car functions)))))
    (keep (lambda (f) (memq (function-name f) live)) functions)))

(define (tidy functions)
  (remove-functions (map-bodies (lambda (body) (remove-bindings (simplify body '()))) functions)))

(define (optimise functions limit)
  (tidy (remove-parameters (tidy (inline-functions (tidy functions) limit)))))

;;; The pretty printer
;;; A document is a string, the symbol gap, (join doc ...), (indent doc ...) or (group doc ...).
;;; The gaps of a group are spaces if it fits on the line, and line breaks if it does not.

(define (separated separator docs)
  (if (or (null? docs) (null? (cdr docs)))
      docs
      (cons (car docs) (cons separator (separated separator (cdr docs))))))

(define (application->doc name docs)
  `(group ,(symbol->string name) "(" (indent ,@(separated '(join "," gap) docs)) ")"))

(define (constructor->doc tag docs)
  (if (null? docs)
      (symbol->string tag)
      (application->doc tag docs)))

(define (value->doc value)
  (if (number? value)
      (number->string value)
      (constructor->doc (car value) (map value->doc (cdr value)))))

(define operator-texts
  (map (lambda (entry) (cons (cdr entry) (car entry))) punctuation))

(define (arm->doc arm)
  `(join gap
         (group "| " ,(constructor->doc (arm-tag arm) (map symbol->string (arm-names arm))) " ->"
                (indent gap ,(expression->doc (arm-body arm) 0)))))

(define (expression->doc e context)
  (define (plain part) (expression->doc part 0))
  (define (bracket level doc)
    (if (< level context) `(join "(" ,doc ")") doc))
  (node-case e
    ((const value) (value->doc value))
    ((var name) (symbol->string name))
    ((make tag . args) (constructor->doc tag (map plain args)))
    ((call name . args) (application->doc name (map plain args)))
    ((prim op a b)
     (let ((level (car (lookup op operators))))
       (bracket level
                `(group ,(expression->doc a level) " " ,(lookup op operator-texts)
                        (indent gap ,(expression->doc b (+ level 1)))))))
    ((if test yes no)
     (bracket 0 `(group "if " (indent ,(plain test))
                        gap "then " (indent ,(plain yes))
                        gap "else " (indent ,(plain no)))))
    ((let name init body)
     (bracket 0 `(group "let " ,(symbol->string name) " = " (indent ,(plain init)) " in"
                        gap ,(plain body))))
    (else `(group "case " ,(plain (cadr e)) " of" ,@(map arm->doc (cddr e)) gap "end"))))

(define (function->doc f)
  `(group "fun " ,(application->doc (function-name f) (map symbol->string (function-params f)))
          " =" (indent gap ,(expression->doc (function-body f) 0))))

(define (room-after doc room)
  (cond ((string? doc) (- room (string-length doc)))
        ((eq? doc 'gap) (- room 1))
        (else
         (let measure ((parts (cdr doc)) (room room))
           (if (or (null? parts) (< room 0))
               room
               (measure (cdr parts) (room-after (car parts) room)))))))

(define (render doc width)
  (let ((pieces '())
        (column 0))
    (define (put! text)
      (set! pieces (cons text pieces))
      (set! column (+ column (string-length text))))
    (define (break! margin)
      (put! "\n")
      (set! column 0)
      (put! (make-string margin #\space)))
    (define (lay-out-all docs margin flat?)
      (for-each (lambda (doc) (lay-out doc margin flat?)) docs))
    (define (lay-out doc margin flat?)
      (cond ((string? doc) (put! doc))
            ((eq? doc 'gap) (if flat? (put! " ") (break! margin)))
            ((tagged? doc 'indent) (lay-out-all (cdr doc) (+ margin 2) flat?))
            ((tagged? doc 'group)
             (lay-out-all (cdr doc) margin (or flat? (>= (room-after doc (- width column)) 0))))
            (else (lay-out-all (cdr doc) margin flat?))))
    (lay-out doc 0 #f)
    (apply string-append (reverse pieces))))

(define (functions->text functions width)
  (render `(join ,@(separated 'gap (map function->doc functions))) width))

;;; The programs to specialise
;;; In each, main takes a static argument, which known makes from a seed, and a list of numbers.

(define prelude "
  data bool = False | True
  data list(a) = Empty | Cons(a, list(a))
  fun head(xs) = case xs of Empty -> 0 | Cons(x, more) -> x end
  fun tail(xs) = case xs of Empty -> [] | Cons(x, more) -> more end
  fun append(xs, ys) = case xs of Empty -> ys | Cons(x, more) -> x :: append(more, ys) end
  fun drop(n, xs) = if n == 0 then xs else drop(n - 1, tail(xs))
  fun nth(n, xs) = head(drop(n, xs))
  fun update(n, v, xs) = if n == 0 then v :: tail(xs) else head(xs) :: update(n - 1, v, tail(xs))
  fun digits(n, k) = if k == 0 then [] else n % 3 :: digits(n / 3, k - 1)")

(define functional-interpreter "
  data term = Num(int) | Arg(int) | Add(term, term) | Sub(term, term) | Mul(term, term)
            | Zero(term, term, term) | Bind(term, term) | App(int, list(term))
  fun body(n, defs) =
    case defs of Empty -> Num(0) | Cons(d, more) -> if n == 0 then d else body(n - 1, more) end
  fun eval(e, defs, env) =
    case e of
    | Num(n) -> n
    | Arg(i) -> nth(i, env)
    | Add(a, b) -> eval(a, defs, env) + eval(b, defs, env)
    | Sub(a, b) -> eval(a, defs, env) - eval(b, defs, env)
    | Mul(a, b) -> eval(a, defs, env) * eval(b, defs, env)
    | Zero(c, a, b) -> if eval(c, defs, env) == 0 then eval(a, defs, env) else eval(b, defs, env)
    | Bind(a, b) -> eval(b, defs, eval(a, defs, env) :: env)
    | App(f, args) -> eval(body(f, defs), defs, evalAll(args, defs, env))
    end
  fun evalAll(es, defs, env) =
    case es of Empty -> [] | Cons(e, more) -> eval(e, defs, env) :: evalAll(more, defs, env) end
  fun main(defs, input) = eval(body(0, defs), defs, input)
  fun known(seed) =
    [Bind(Add(Arg(0), Num(2)), Add(App(1, [Arg(0)]), App(2, [Num(seed), Arg(2)]))),
     Zero(Arg(0), Num(1), Mul(Arg(0), App(1, [Sub(Arg(0), Num(1))]))),
     Zero(Arg(1), Num(1), Mul(Mul(Num(1), Arg(0)), App(2, [Arg(0), Sub(Arg(1), Num(1))])))]")

(define imperative-interpreter "
  data term = Lit(int) | Get(int) | Sum(term, term) | Product(term, term) | Mod(term, int)
  data command = Set(int, term) | While(term, list(command))
               | Branch(term, list(command), list(command))
  fun value(e, store) =
    case e of
    | Lit(n) -> n
    | Get(i) -> nth(i, store)
    | Sum(a, b) -> value(a, store) + value(b, store)
    | Product(a, b) -> value(a, store) * value(b, store)
    | Mod(a, n) -> value(a, store) % n
    end
  fun run(commands, store) =
    case commands of
    | Empty -> head(store)
    | Cons(c, more) ->
        case c of
        | Set(i, e) -> run(more, update(i, value(e, store), store))
        | While(e, inner) ->
            if 0 < value(e, store) then run(append(inner, commands), store) else run(more, store)
        | Branch(e, a, b) ->
            if 0 < value(e, store) then run(append(a, more), store) else run(append(b, more), store)
        end
    end
  fun main(commands, input) = run(commands, [0, nth(0, input), nth(1, input)])
  fun known(seed) =
    [Set(0, Lit(seed)), Set(1, Sum(Get(1), Lit(1))),
     While(Get(1), [Branch(Mod(Get(0), 2), [Set(0, Sum(Product(Get(0), Lit(3)), Get(2)))],
                                           [Set(2, Sum(Get(2), Get(1)))]),
                    Set(1, Sum(Get(1), Lit(-1)))]),
     Set(0, Mod(Sum(Get(0), Get(2)), 1000))]")

(define stack-machine "
  data op = Push(int) | Dup | Swap | Over | Pop | Plus | Times | Skip(int) | Goto(int)
  fun step(code, all, s) =
    case code of
    | Empty -> head(s)
    | Cons(op, next) ->
        case op of
        | Push(n) -> step(next, all, n :: s)
        | Dup -> step(next, all, head(s) :: s)
        | Swap -> step(next, all, nth(1, s) :: head(s) :: drop(2, s))
        | Over -> step(next, all, nth(1, s) :: s)
        | Pop -> step(next, all, tail(s))
        | Plus -> step(next, all, head(s) + nth(1, s) :: drop(2, s))
        | Times -> step(next, all, head(s) * nth(1, s) :: drop(2, s))
        | Skip(n) -> if head(s) <= 0 then step(drop(n, next), all, s) else step(next, all, s)
        | Goto(n) -> step(drop(n, all), all, s)
        end
    end
  fun main(code, input) = step(code, code, [head(input)])
  fun known(seed) =
    [Push(seed), Swap, Skip(9), Swap, Over, Plus, Dup, Times, Swap, Push(-1), Plus, Goto(2), Pop]")

(define regular-expressions "
  data re = Fail | Done | Sym(int) | Any | Seq(re, re) | Alt(re, re) | Star(re)
  fun seq(a, b) = case a of Fail -> Fail | Done -> b | otherwise -> Seq(a, b) end
  fun has(r, x) = r == x || case r of Alt(a, b) -> a == x || has(b, x) | otherwise -> False end
  fun alt(a, b) =
    case a of
    | Fail -> b
    | Alt(x, y) -> alt(x, alt(y, b))
    | otherwise -> if b == Fail then a else if has(b, a) then b else Alt(a, b)
    end
  fun accepts(r) =
    case r of
    | Done -> True
    | Star(a) -> True
    | Seq(a, b) -> accepts(a) && accepts(b)
    | Alt(a, b) -> accepts(a) || accepts(b)
    | otherwise -> False
    end
  fun derive(r, c) =
    case r of
    | Sym(d) -> if c == d then Done else Fail
    | Any -> Done
    | Seq(a, b) -> alt(seq(derive(a, c), b), if accepts(a) then derive(b, c) else Fail)
    | Alt(a, b) -> alt(derive(a, c), derive(b, c))
    | Star(a) -> seq(derive(a, c), r)
    | otherwise -> Fail
    end
  fun dispatch(r, letters, c, more) =
    case letters of
    | Empty -> 0
    | Cons(l, others) -> if c == l then main(derive(r, l), more) else dispatch(r, others, c, more)
    end
  fun main(r, input) =
    if r == Fail then 0
    else (if accepts(r) then 1 else 0)
         + case input of Empty -> 0 | Cons(c, more) -> dispatch(r, [0, 1, 2], c, more) end
  fun known(seed) =
    Seq(Star(Any), Seq(Sym(seed % 3), Seq(Alt(Sym(seed / 3 % 3), Sym(2)), Star(Sym(1)))))")

(define string-matcher "
  fun begins(xs, ys) =
    case xs of Empty -> True | Cons(x, more) -> x == head(ys) && begins(more, tail(ys)) end
  fun size(xs) = case xs of Empty -> 0 | Cons(x, more) -> 1 + size(more) end
  fun border(seen, pattern) = if begins(seen, pattern) then seen else border(tail(seen), pattern)
  fun scan(pattern, seen, input, at) =
    if seen == pattern then at + scan(pattern, border(tail(seen), pattern), input, at)
    else case input of
         | Empty -> size(seen)
         | Cons(c, more) ->
             let wanted = nth(size(seen), pattern) in
             if c == wanted then scan(pattern, append(seen, [wanted]), more, at + 1)
             else if seen == [] then scan(pattern, [], more, at + 1)
             else scan(pattern, border(tail(seen), pattern), input, at)
         end
  fun main(pattern, input) = scan(pattern, [], input, dynamic(0))
  fun known(seed) = digits(seed * 7, 3 + seed % 5)")

(define polynomials "
  fun power(x, n) =
    if n == 0 then 1
    else if n % 2 == 0 then let y = power(x, n / 2) in y * y
    else x * power(x, n - 1)
  fun terms(cs, n, x) =
    case cs of Empty -> 0 | Cons(c, more) -> c * power(x, n) + terms(more, n + 1, x) end
  fun dot(cs, xs) = case cs of Empty -> 0 | Cons(c, more) -> c * head(xs) + dot(more, tail(xs)) end
  fun ackermann(m, n) =
    if m == 0 then n + 1
    else if n == 0 then ackermann(m - 1, dynamic(1))
    else ackermann(m - 1, ackermann(m, n - 1))
  fun main(cs, input) =
    terms(cs, 0, head(input) + 1) + dot(cs, input) + ackermann(2, nth(1, input))
  fun known(seed) = digits(seed * 7919, 9)")

(define sources
  (list functional-interpreter imperative-interpreter stack-machine
        regular-expressions string-matcher polynomials))

;;; The driver

(define (sample-input seed size)
  (if (= size 0)
      '(Empty)
      `(Cons ,(remainder seed 3) ,(sample-input (remainder (+ (* seed 75) 74) 65537) (- size 1)))))

(define (mix-text sum text)
  (accumulate (lambda (sum c) (mix sum (char->integer c))) sum (string->list text)))

(define (mix-type sum type)
  (if (number? type)
      (mix sum type)
      (accumulate mix-type (mix-text sum (symbol->string (car type))) (cdr type))))

(define (report label value)
  (display label)
  (display " ")
  (display value)
  (newline))

(define (run-benchmark rounds)
  (let ((agreed 0) (type-sum 0) (text-sum 0) (result-sum 0))
    (define (check-types! types functions)
      (for-each (lambda (entry) (set! type-sum (accumulate mix-type type-sum (cdr entry))))
                (infer-program types functions)))
    (define (compare! functions known residual input)
      (let ((expected (apply-function 'main (list known input) functions))
            (actual (apply-function (function-name (car residual)) (list input) residual)))
        (unless (= expected actual)
          (error 'compare! "the residual program gave a wrong result" known input))
        (set! agreed (+ agreed 1))
        (set! result-sum (mix result-sum actual))))
    (define (check! source seed)
      (set! name-counter 0)
      (let* ((program (parse-program (string-append prelude source)))
             (functions (program-functions program)))
        (check-types! (program-types program) functions)
        (let* ((known (apply-function 'known (list seed) functions))
               (goal (analyse-binding-times functions 'main '(static dynamic)))
               (optimised (optimise (specialise functions goal (list known))
                                    (* 4 (remainder seed 4))))
               (text (functions->text optimised (+ 60 (remainder seed 40))))
               (residual (program-functions (parse-program text))))
          (set! text-sum (mix-text text-sum text))
          (check-types! (program-types program) residual)
          (compare! functions known residual (sample-input seed 6))
          (compare! functions known residual (sample-input (+ (* seed 5) 1) 10)))))
    (do ((seed 1 (+ seed 1))) ((> seed rounds))
      (for-each (lambda (source) (check! source seed)) sources))
    (report 'agreed agreed)
    (report 'types type-sum)
    (report 'text text-sum)
    (report 'results result-sum)))

(run-benchmark 180)
