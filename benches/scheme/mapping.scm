;; Uses map, for-each and apply over short lists: symbolic derivatives, matrices as lists of rows,
;; and polynomials as lists of coefficients.

(define (reduce-number n) (modulo n 10007))

(define (derivative e)
  (cond ((number? e) 0)
        ((symbol? e) (if (eq? e 'x) 1 0))
        ((eq? (car e) '*)
         (cons '+ (map (lambda (factor others) (cons '* (cons (derivative factor) others)))
                       (cdr e)
                       (all-but-one (cdr e)))))
        (else (cons (car e) (map derivative (cdr e))))))

(define (all-but-one items)
  (if (null? items)
      '()
      (cons (cdr items)
            (map (lambda (rest) (cons (car items) rest)) (all-but-one (cdr items))))))

(define (value-at e x)
  (cond ((number? e) e)
        ((symbol? e) (if (eq? e 'x) x 3))
        (else (apply (case (car e) ((+) +) ((-) -) (else *))
                     (map (lambda (operand) (value-at operand x)) (cdr e))))))

(define (derivatives count)
  (do ((i 0 (+ i 1))
       (sum 0 (let ((e `(+ (* 3 x x) (* a x (- x ,i)) (* b x) 5)))
                (reduce-number (+ sum (value-at (derivative (derivative e)) i))))))
      ((= i count) sum)))

(define (transpose matrix) (apply map list matrix))
(define (dot u v) (reduce-number (apply + (map * u v))))
(define (matrix-add a b) (map (lambda (u v) (map + u v)) a b))

(define (matrix-multiply a b)
  (let ((columns (transpose b)))
    (map (lambda (row) (map (lambda (column) (dot row column)) columns)) a)))

(define (matrices count)
  (let ((step '((1 2 0 5) (3 1 4 1) (0 7 2 6) (9 2 6 5))))
    (do ((i 0 (+ i 1))
         (m step (matrix-add (matrix-multiply m step) (transpose m))))
        ((= i count) (apply + (map (lambda (row) (apply max row)) m))))))

;; The constant term comes first.
(define (scale k p) (map (lambda (c) (* k c)) p))
(define (zeros p) (map (lambda (c) 0) p))

(define (polynomial-multiply p q)
  (if (null? (cdr p))
      (scale (car p) q)
      (map +
           (append (scale (car p) q) (zeros (cdr p)))
           (cons 0 (polynomial-multiply (cdr p) q)))))

(define (horner p x)
  (let ((value 0))
    (for-each (lambda (c) (set! value (reduce-number (+ (* value x) c)))) (reverse p))
    value))

(define (polynomials count)
  (let ((sum 0))
    (do ((i 0 (+ i 1))) ((= i count) sum)
      (let ((p (polynomial-multiply (list 1 i 2 3) (list 4 5 sum 6))))
        (for-each (lambda (x weight) (set! sum (reduce-number (+ sum (* weight (horner p x))))))
                  '(2 3 5)
                  '(7 11 13))))))

(for-each (lambda (x) (display x) (newline))
          (list (derivatives 80000) (matrices 100000) (polynomials 200000)))
