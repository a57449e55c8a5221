;; Graph algorithms on association lists and on lists as sets: breadth-first search, strongly
;; connected components, greedy colouring and maximal cliques.

(define (keep ok? items)
  (cond ((null? items) '())
        ((ok? (car items)) (cons (car items) (keep ok? (cdr items))))
        (else (keep ok? (cdr items)))))

(define (adjoin x set) (if (memq x set) set (cons x set)))
(define (intersection a b) (keep (lambda (x) (memq x b)) a))
(define (difference a b) (keep (lambda (x) (not (memq x b))) a))

(define (union . sets)
  (if (null? sets)
      '()
      (let ((rest (apply union (cdr sets))))
        (append (difference (car sets) rest) rest))))

(define (vertices graph) (map car graph))
(define (neighbours v graph) (cdr (assq v graph)))

(define (reverse-edges graph)
  (map (lambda (v) (cons v (vertices (keep (lambda (entry) (memq v (cdr entry))) graph))))
       (vertices graph)))

(define (undirected graph)
  (map (lambda (out in) (cons (car out) (difference (union (cdr out) (cdr in)) (list (car out)))))
       graph
       (reverse-edges graph)))

;; Returns the vertices that can be reached, and the number of layers they lie in.
(define (breadth-first graph . starts)
  (let loop ((frontier starts) (seen '()) (layers 0))
    (if (null? frontier)
        (values (reverse seen) layers)
        (let ((seen (append frontier seen)))
          (loop (difference (apply union (map (lambda (v) (neighbours v graph)) frontier)) seen)
                seen
                (+ layers 1))))))

;; Returns the vertices seen, and those finished with the latest first.
(define (depth-first graph pending seen finished)
  (cond ((null? pending) (values seen finished))
        ((memq (car pending) seen) (depth-first graph (cdr pending) seen finished))
        (else (call-with-values
                  (lambda ()
                    (depth-first graph (neighbours (car pending) graph)
                                 (cons (car pending) seen) finished))
                (lambda (seen finished)
                  (depth-first graph (cdr pending) seen (cons (car pending) finished)))))))

(define (components graph)
  (let-values (((all order) (depth-first (reverse-edges graph) (vertices graph) '() '())))
    (let loop ((order order) (seen '()) (found '()))
      (if (null? order)
          (reverse found)
          (let-values (((seen members) (depth-first graph (list (car order)) seen '())))
            (loop (cdr order) seen (if (null? members) found (cons members found))))))))

(define (colours-needed graph)
  (let loop ((rest graph) (colouring '()))
    (if (null? rest)
        (+ 1 (apply max (map cdr colouring)))
        (let ((used (map cdr (keep (lambda (entry) (memq (car entry) (cdar rest))) colouring))))
          (do ((c 0 (+ c 1)))
              ((not (memv c used)) (loop (cdr rest) (cons (cons (caar rest) c) colouring))))))))

(define (cliques graph)
  (let grow ((clique '()) (candidates (vertices graph)) (excluded '()))
    (if (null? candidates)
        (if (null? excluded) (list clique) '())
        (let* ((v (car candidates)) (near (neighbours v graph)))
          (append (grow (cons v clique) (intersection candidates near) (intersection excluded near))
                  (grow clique (cdr candidates) (cons v excluded)))))))

(define seed 1)
(define (next-random n)
  (set! seed (modulo (* seed 48271) 2147483647))
  (modulo seed n))

(define names '(a b c d e f g h i j k l m n o p q r s u v w x y z aa bb cc dd ee ff gg))

(define (random-subset count)
  (do ((i 0 (+ i 1))
       (set '() (adjoin (car (list-tail names (next-random (length names)))) set)))
      ((= i count) set)))

(define (random-graph)
  (do ((rest names (cdr rest))
       (graph '() (cons (cons (car rest) (random-subset (+ 1 (next-random 4)))) graph)))
      ((null? rest) (reverse graph))))

(define (digest sum . numbers)
  (for-each (lambda (n) (set! sum (modulo (+ (* sum 31) n) 1000003))) numbers)
  sum)

(define (trial sum)
  (let* ((graph (random-graph)) (both (undirected graph)))
    (call-with-values (lambda () (breadth-first graph 'a 'b))
      (lambda (reached layers)
        (apply digest sum (length reached) layers (colours-needed both)
               (map length (append (components graph) (cliques both))))))))

(display (do ((i 0 (+ i 1)) (sum 0 (trial sum))) ((= i 5000) sum)))
(newline)
