;; A backward-chaining prover for Horn clauses, with unification, renaming of variables and
;; association lists as environments. It permutes, sorts, multiplies and traces ancestors.

;; A variable is a vector that holds its name. Clauses write one as (? name).
(define (make-variable name) (vector name))
(define (variable? x) (vector? x))

(define (parse clause)
  (let ((seen '()))
    (let walk ((x clause))
      (cond ((not (pair? x)) x)
            ((not (eq? (car x) '?)) (cons (walk (car x)) (walk (cdr x))))
            ((assq (cadr x) seen) => cdr)
            (else (let ((variable (make-variable (cadr x))))
                    (set! seen (cons (cons (cadr x) variable) seen))
                    variable))))))

(define (variables-in x found)
  (cond ((variable? x) (if (memq x found) found (cons x found)))
        ((pair? x) (variables-in (cdr x) (variables-in (car x) found)))
        (else found)))

(define (substitute x renaming)
  (cond ((variable? x) (cdr (assq x renaming)))
        ((pair? x) (cons (substitute (car x) renaming) (substitute (cdr x) renaming)))
        (else x)))

(define (rename clause)
  (substitute clause (map (lambda (v) (cons v (make-variable (vector-ref v 0))))
                          (variables-in clause '()))))

(define (lookup x env)
  (let ((binding (and (variable? x) (assq x env))))
    (if binding (lookup (cdr binding) env) x)))

(define (unify a b env)
  (if (eq? env 'fail)
      'fail
      (let ((a (lookup a env)) (b (lookup b env)))
        (cond ((eqv? a b) env)
              ((variable? a) (cons (cons a b) env))
              ((variable? b) (cons (cons b a) env))
              ((and (pair? a) (pair? b)) (unify (cdr a) (cdr b) (unify (car a) (car b) env)))
              (else 'fail)))))

(define (resolve x env)
  (let ((x (lookup x env)))
    (if (pair? x) (cons (resolve (car x) env) (resolve (cdr x) env)) x)))

(define database '())

(define (add-clause! clause)
  (let ((entry (assq (caar clause) database)))
    (if entry
        (set-cdr! entry (append (cdr entry) (list (parse clause))))
        (set! database (cons (list (caar clause) (parse clause)) database)))))

(define inferences 0)

(define (prove goals env report)
  (if (null? goals)
      (report env)
      (for-each (lambda (clause)
                  (let* ((fresh (rename clause))
                         (extended (unify (car fresh) (car goals) env)))
                    (unless (eq? extended 'fail)
                      (set! inferences (+ inferences 1))
                      (prove (append (cdr fresh) (cdr goals)) extended report))))
                (cdr (assq (caar goals) database)))))

(for-each
 add-clause!
 '(((append end (? y) (? y)))
   ((append (link (? h) (? x)) (? y) (link (? h) (? z))) (append (? x) (? y) (? z)))
   ((select (? x) (link (? x) (? r)) (? r)))
   ((select (? x) (link (? h) (? r)) (link (? h) (? s))) (select (? x) (? r) (? s)))
   ((permute end end))
   ((permute (? l) (link (? h) (? p))) (select (? h) (? l) (? r)) (permute (? r) (? p)))
   ((at-most 0 (? y)))
   ((at-most (s (? x)) (s (? y))) (at-most (? x) (? y)))
   ((ordered (link (? x) end)))
   ((ordered (link (? x) (link (? y) (? r)))) (at-most (? x) (? y)) (ordered (link (? y) (? r))))
   ((plus 0 (? y) (? y)))
   ((plus (s (? x)) (? y) (s (? z))) (plus (? x) (? y) (? z)))
   ((times 0 (? y) 0))
   ((times (s (? x)) (? y) (? z)) (times (? x) (? y) (? w)) (plus (? y) (? w) (? z)))
   ((parent 1 2)) ((parent 1 3)) ((parent 2 4)) ((parent 2 5))
   ((parent 3 6)) ((parent 4 7)) ((parent 6 8)) ((parent 8 9))
   ((ancestor (? x) (? y)) (parent (? x) (? y)))
   ((ancestor (? x) (? y)) (parent (? x) (? z)) (ancestor (? z) (? y)))))

(define (numeral n) (if (= n 0) 0 (list 's (numeral (- n 1)))))
(define (chain items) (if (null? items) 'end (list 'link (car items) (chain (cdr items)))))

(define (digest x sum)
  (if (pair? x)
      (digest (cdr x) (digest (car x) sum))
      (modulo (+ (* sum 31) (if (number? x) x 11)) 1000003)))

(define checksum 0)

(define (query . goals)
  (let ((goals (parse goals)))
    (prove goals '() (lambda (env) (set! checksum (digest (resolve goals env) checksum))))))

(do ((i 0 (+ i 1))) ((= i 200))
  (query `(append (? x) (? y) ,(chain (list 1 2 3 4 5 6 7 i))))
  (query `(permute ,(chain (map numeral (list 3 1 (modulo i 5) 0 2))) (? p)) '(ordered (? p)))
  (query `(times ,(numeral (modulo i 7)) ,(numeral 5) (? z)))
  (query '(ancestor (? x) (? y))))

(display checksum)
(newline)
(display inferences)
(newline)
