;; Parser combinators, Church numerals and lazy streams, which make many short-lived closures.

;; A parser takes a list of characters. It returns a pair of a value and the rest, or #f.
(define (return value) (lambda (input) (cons value input)))

(define (bind parser next)
  (lambda (input)
    (let ((result (parser input)))
      (and result ((next (car result)) (cdr result))))))

(define (either first second) (lambda (input) (or (first input) (second input))))
(define (satisfy ok?) (lambda (input) (and (pair? input) (ok? (car input)) input)))
(define (literal c) (satisfy (lambda (x) (char=? x c))))
(define (after first second) (bind first (lambda (ignored) second)))

(define (fold-many parser combine value)
  (either (bind parser (lambda (x) (fold-many parser combine (combine value x))))
          (return value)))

(define (chain operand c combine)
  (bind operand (lambda (first) (fold-many (after (literal c) operand) combine first))))

(define digit
  (bind (satisfy char-numeric?) (lambda (c) (return (- (char->integer c) 48)))))

(define number
  (bind digit (lambda (first) (fold-many digit (lambda (n d) (+ (* n 10) d)) first))))

(define (factor input)
  ((either number
           (after (literal #\() (bind sum (lambda (x) (after (literal #\)) (return x))))))
   input))

(define product (chain factor #\* (lambda (a b) (modulo (* a b) 1000003))))
(define sum (chain product #\+ (lambda (a b) (modulo (+ a b) 1000003))))

(define (sample depth n)
  (if (= depth 0)
      (number->string n)
      (string-append "(" (sample (- depth 1) (+ n 7)) "+" (number->string n) ")*"
                     (sample (- depth 1) (* n 2)))))

(define (parse-samples count)
  (let ((text (string->list (sample 6 3))))
    (do ((i 0 (+ i 1))
         (total 0 (car (sum (append (string->list (number->string total)) '(#\+) text)))))
        ((= i count) total))))

;; Church numerals.
(define zero (lambda (f) (lambda (x) x)))
(define (successor n) (lambda (f) (lambda (x) (f ((n f) x)))))
(define (plus m n) (lambda (f) (lambda (x) ((m f) ((n f) x)))))
(define (times m n) (lambda (f) (m (n f))))
(define (power m n) (n m))
(define (predecessor n)
  (lambda (f)
    (lambda (x) (((n (lambda (g) (lambda (h) (h (g f))))) (lambda (u) x)) (lambda (u) u)))))
(define (minus m n) ((n predecessor) m))
(define (church n) (if (= n 0) zero (successor (church (- n 1)))))
(define (unchurch n) ((n (lambda (x) (+ x 1))) 0))

(define (calculate count)
  (do ((i 0 (+ i 1))
       (total 0 (let ((n (church (modulo i 10))))
                  (+ total (unchurch (minus (plus (power (church 3) (church 5)) n)
                                            (times n (church 4))))))))
      ((= i count) total)))

;; A stream is a pair of its head and a procedure that makes its tail.
(define (tail stream) ((cdr stream)))
(define (from n) (cons n (lambda () (from (+ n 1)))))
(define (stream-map f stream) (cons (f (car stream)) (lambda () (stream-map f (tail stream)))))

(define (stream-filter keep? stream)
  (if (keep? (car stream))
      (cons (car stream) (lambda () (stream-filter keep? (tail stream))))
      (stream-filter keep? (tail stream))))

(define (sieve stream)
  (let ((p (car stream)))
    (cons p (lambda ()
              (sieve (stream-filter (lambda (n) (> (remainder n p) 0)) (tail stream)))))))

(define (stream-sum stream n total)
  (if (= n 0) total (stream-sum (tail stream) (- n 1) (+ total (car stream)))))

(for-each (lambda (x) (display x) (newline))
          (list (parse-samples 7000)
                (calculate 7000)
                (stream-sum (stream-map (lambda (p) (* p p)) (sieve (from 2))) 3500 0)))
