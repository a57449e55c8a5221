;; Builds short-lived trees of pairs and vectors beside an old tree of about two million nodes.
;; Now and then a young tree is grafted onto the old one.

;; A node is a vector of two children and a number. A missing child is #f.
(define (make-node left right value) (vector left right value))
(define (node-left node) (vector-ref node 0))
(define (node-right node) (vector-ref node 1))
(define (node-value node) (vector-ref node 2))
(define (set-node-left! node child) (vector-set! node 0 child))
(define (set-node-right! node child) (vector-set! node 1 child))

(define (bottom-up depth value)
  (if (= depth 0)
      (make-node #f #f value)
      (make-node (bottom-up (- depth 1) (+ value 1)) (bottom-up (- depth 1) (+ value 2)) value)))

(define (top-down depth value)
  (let ((root (make-node #f #f value)))
    (let populate ((node root) (depth depth))
      (when (> depth 0)
        (set-node-left! node (make-node #f #f (+ (node-value node) 3)))
        (set-node-right! node (make-node #f #f depth))
        (populate (node-left node) (- depth 1))
        (populate (node-right node) (- depth 1))))
    root))

(define (node-sum node)
  (if node
      (+ (node-value node) (node-sum (node-left node)) (node-sum (node-right node)))
      0))

(define (pair-tree depth value)
  (if (= depth 0)
      value
      (cons (pair-tree (- depth 1) value) (pair-tree (- depth 1) (+ value 1)))))

(define (mirror tree)
  (if (pair? tree) (cons (mirror (cdr tree)) (mirror (car tree))) tree))

(define (pair-sum tree)
  (if (pair? tree) (+ (* 2 (pair-sum (car tree))) (pair-sum (cdr tree))) tree))

(define seed 1)
(define (next-random n)
  (set! seed (modulo (* seed 48271) 2147483647))
  (modulo seed n))

(define (graft! node steps branch)
  (cond ((= steps 0) (set-node-left! node branch))
        ((= (next-random 2) 0) (graft! (node-left node) (- steps 1) branch))
        (else (graft! (node-right node) (- steps 1) branch))))

(define old-depth 20)
(define old (bottom-up old-depth 0))

(define (churn depth count)
  (let loop ((i 0) (sum 0))
    (if (= i count)
        sum
        (let ((a (bottom-up depth i))
              (b (top-down depth i))
              (c (mirror (pair-tree depth i))))
          (when (= (remainder i 16) 0)
            (graft! old (- old-depth 4) (bottom-up 3 i)))
          (loop (+ i 1) (modulo (+ sum (node-sum a) (node-sum b) (pair-sum c)) 1000003))))))

(for-each (lambda (depth)
            (display (churn depth (quotient 600000 (expt 2 depth))))
            (newline))
          '(4 8 12 16))

(display (node-sum old))
(newline)
