;; An interpreter for a small nondeterministic language, in continuation-passing style with
;; success and failure continuations. It finds Pythagorean triples and places queens.

(define (lookup name env) (cdr (assq name env)))

(define (extend names arguments env)
  (if (null? names)
      env
      (cons (cons (car names) (car arguments)) (extend (cdr names) (cdr arguments) env))))

;; succeed takes a value and a failure continuation. fail takes nothing.
(define (evaluate x env succeed fail)
  (cond ((symbol? x) (succeed (lookup x env) fail))
        ((not (pair? x)) (succeed x fail))
        (else
         (case (car x)
           ((quote) (succeed (cadr x) fail))
           ((lambda) (succeed (vector (cadr x) (caddr x) env) fail))
           ((if) (evaluate (cadr x) env
                           (lambda (test fail)
                             (evaluate (if test (caddr x) (cadddr x)) env succeed fail))
                           fail))
           ((let) (evaluate-all (map cadr (cadr x)) env
                                (lambda (arguments fail)
                                  (evaluate (caddr x) (extend (map car (cadr x)) arguments env)
                                            succeed fail))
                                fail))
           ((amb) (let try ((choices (cdr x)))
                    (if (null? choices)
                        (fail)
                        (evaluate (car choices) env succeed (lambda () (try (cdr choices)))))))
           (else (evaluate-all x env
                               (lambda (parts fail) (call (car parts) (cdr parts) succeed fail))
                               fail))))))

(define (evaluate-all xs env succeed fail)
  (if (null? xs)
      (succeed '() fail)
      (evaluate (car xs) env
                (lambda (first fail)
                  (evaluate-all (cdr xs) env
                                (lambda (rest fail) (succeed (cons first rest) fail))
                                fail))
                fail)))

(define (call f arguments succeed fail)
  (if (procedure? f)
      (succeed (apply f arguments) fail)
      (evaluate (vector-ref f 1) (extend (vector-ref f 0) arguments (vector-ref f 2))
                succeed fail)))

(define definitions
  '((between (low high) (if (< high low) (amb) (amb low (between (+ low 1) high))))
    (triple (n)
      (let ((a (between 1 n)))
        (let ((b (between a n)))
          (let ((c (between b n)))
            (if (= (+ (* a a) (* b b)) (* c c)) (list a b c) (amb))))))
    (place (row distance others)
      (if (null? others)
          row
          (let ((gap (abs (- row (car others)))))
            (if (= (* gap (- gap distance)) 0)
                (amb)
                (place row (+ distance 1) (cdr others))))))
    (queens (n left board)
      (if (= left 0)
          board
          (queens n (- left 1) (cons (place (between 1 n) 1 board) board))))))

(define global
  (append (map (lambda (definition) (list (car definition))) definitions)
          (extend '(+ - * = < abs car cdr cons list null?)
                  (list + - * = < abs car cdr cons list null?)
                  '())))

(for-each (lambda (definition)
            (set-cdr! (assq (car definition) global)
                      (vector (cadr definition) (caddr definition) global)))
          definitions)

(define (digest numbers sum)
  (if (null? numbers)
      sum
      (digest (cdr numbers) (modulo (+ (* sum 31) (car numbers)) 1000003))))

(define (show-all x)
  (let ((count 0) (sum 0))
    (evaluate x global
              (lambda (value fail)
                (set! count (+ count 1))
                (set! sum (digest value sum))
                (fail))
              (lambda () (for-each display (list count " " sum)) (newline)))))

(show-all '(triple 150))
(show-all '(queens 9 9 '()))
