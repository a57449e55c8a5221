;; Captures a continuation at every call and uses it only to escape: Takeuchi's function,
;; Fibonacci numbers, products that stop at zero, and searches of a tree.

(define (tak x y z)
  (call/cc (lambda (k) (tak-to k x y z))))

(define (tak-to k x y z)
  (if (< y x)
      (tak-to k (tak (- x 1) y z) (tak (- y 1) z x) (tak (- z 1) x y))
      (k z)))

(define (fib-to k n)
  (if (< n 2)
      (k n)
      (k (+ (call/cc (lambda (k) (fib-to k (- n 1))))
            (call/cc (lambda (k) (fib-to k (- n 2))))))))

(define (fib n)
  (call/cc (lambda (k) (fib-to k n))))

;; A zero abandons all the multiplications that are waiting.
(define (product numbers)
  (call/cc
   (lambda (return)
     (let loop ((rest numbers))
       (cond ((null? rest) 1)
             ((= (car rest) 0) (return 0))
             (else (modulo (* (car rest) (loop (cdr rest))) 1000003)))))))

(define (residues start count)
  (if (= count 0)
      '()
      (cons (modulo start 23) (residues (+ start 1) (- count 1)))))

(define (sum-products count)
  (do ((i 0 (+ i 1))
       (sum 0 (+ sum (product (residues i 12)))))
      ((= i count) sum)))

(define (make-tree depth label)
  (if (= depth 0)
      label
      (list (make-tree (- depth 1) (* label 3))
            (make-tree (- depth 1) (+ (* label 3) 1))
            (make-tree (- depth 1) (+ (* label 3) 2)))))

;; Each level can give up on its own subtree, and a hit leaves all levels at once.
(define (find-leaf wanted? tree)
  (call/cc
   (lambda (found)
     (let visit ((tree tree))
       (call/cc
        (lambda (skip)
          (for-each (lambda (child)
                      (cond ((pair? child) (visit child))
                            ((wanted? child) (found child))
                            ((= (remainder child 5) 0) (skip 0))))
                    tree))))
     0)))

(define (sum-searches count)
  (let ((tree (make-tree 5 1)))
    (do ((i 0 (+ i 1))
         (sum 0 (+ sum (find-leaf (lambda (n) (= (remainder (+ n i) 211) 0)) tree))))
        ((= i count) sum))))

(for-each (lambda (x) (display x) (newline))
          (list (tak 27 18 9) (fib 33) (sum-products 300000) (sum-searches 20000)))
