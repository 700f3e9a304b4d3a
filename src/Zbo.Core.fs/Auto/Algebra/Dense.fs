/// Small dense matrices as arrays of rows, with MathNet's factorisations.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Dense

open System
open MathNet.Numerics.LinearAlgebra

/// Above this many variables a matrix costs more to measure and factor than it saves.
[<Literal>]
let Limit = 400

/// Stands in for a curvature of 0, and can be divided by.
[<Literal>]
let Tiny = 1e-100

/// The numbers that searches which run side by side may hold at once.
[<Literal>]
let MostHeld = 2_000_000

let init (rows: int) (columns: int) (entry: int -> int -> float) : float[][] =
    Array.init rows (fun i -> Array.init columns (entry i))

let ofDiagonal (diagonal: float[]) : float[][] =
    init diagonal.Length diagonal.Length (fun i j -> if i = j then diagonal[i] else 0.0)

let diagonal (matrix: float[][]) : float[] =
    matrix |> Array.mapi (fun i row -> row[i])

let times (matrix: float[][]) (vector: float[]) : float[] = matrix |> Array.map (Vec.dot vector)

/// Σ weights[i]·rows[i], for rows of the given length.
let combine (size: int) (rows: float[][]) (weights: float[]) : float[] =
    let sum = Vec.zeros size
    Array.iter2 (fun row weight -> Vec.addScaledInto sum sum weight row) rows weights
    sum

/// a·first + b·second.
let mix (a: float) (first: float[][]) (b: float) (second: float[][]) : float[][] =
    Array.map2 (fun p q -> Vec.addScaled (Vec.scale a p) b q) first second

/// diag(scale)·matrix·diag(scale).
let scaled (scale: float[]) (matrix: float[][]) : float[][] =
    matrix |> Array.mapi (fun i row -> Vec.scale scale[i] (Vec.multiply row scale))

/// matrix + weight·left·rightᵀ.
let addOuter (weight: float) (left: float[]) (right: float[]) (matrix: float[][]) : float[][] =
    matrix |> Array.mapi (fun i row -> Vec.addScaled row (weight * left[i]) right)

let indicesOf (chosen: bool[]) : int[] = [|
    for i in 0 .. chosen.Length - 1 do
        if chosen[i] then
            i
|]

/// A vector with 0 for the entries that are not kept.
let masked (kept: bool[]) (vector: float[]) : float[] =
    Array.map2 (fun isKept value -> if isKept then value else 0.0) kept vector

let pick (indices: int[]) (values: float[]) : float[] =
    Array.init indices.Length (fun k -> values[indices[k]])

/// The values at their indices in a vector of zeros.
let scatter (size: int) (indices: int[]) (values: float[]) : float[] =
    let result = Vec.zeros size
    Array.iter2 (Array.set result) indices values
    result

let block (indices: int[]) (matrix: float[][]) : float[][] =
    indices |> Array.map (fun i -> pick indices matrix[i])

/// The eigenvalues of a symmetric matrix in rising order, and its eigenvectors as rows.
let eigen (matrix: float[][]) : float[] * float[][] =
    let size = matrix.Length
    let largest = matrix |> Array.fold (fun most row -> max most (Vec.largest row)) 0.0
    if largest > 0.0 && largest < infinity then
        let entry (i: int) (j: int) =
            (matrix[i][j] + matrix[j][i]) / (2.0 * largest)
        let found = Matrix<float>.Build.Dense(size, size, Func<_, _, _> entry).Evd Symmetricity.Symmetric
        Array.init size (fun i -> largest * found.EigenValues[i].Real), found.EigenVectors.ToColumnArrays()
    else
        Vec.zeros size, ofDiagonal (Array.create size 1.0)

/// The largest eigenvalue of a matrix with no negative one, and its eigenvector, by the power method in O(n²). None
/// for a matrix of zeros.
let dominant (matrix: float[][]) : (float * float[]) option =
    let iterate (_: float, vector: float[]) (_: int) =
        let image = times matrix vector in Vec.norm image, Vec.scale (1.0 / Vec.norm image) image
    matrix
    |> Array.sortByDescending Vec.norm
    |> Array.tryHead
    |> Option.map (fun longest -> List.fold iterate (0.0, longest) [ 1..20 ])
    |> Option.filter (snd >> Vec.isFinite)

let private ofEigen (values: float[]) (vectors: float[][]) : float[][] =
    Array.init values.Length (fun i -> combine values.Length vectors (Array.mapi (fun k v -> v * vectors[k][i]) values))

/// A positive definite stand-in for a measured Hessian: √(M² + E²), where E is a sample of the measurement's error.
/// Negative curvature is mirrored, and no direction is flatter than the error or than `least` on the diagonal.
let positive (least: float[]) (error: float[][] option) (matrix: float[][]) : float[][] =
    let noise (i: int) =
        error |> Option.fold (fun _ e -> abs (e[i][i])) 0.0
    let size = matrix |> Array.mapi (fun i row -> sqrt (max least[i] (abs row[i] + noise i)))
    let toUnit = scaled (size |> Array.map (fun s -> 1.0 / s))
    let square (m: float[][]) = Array.map (times m) m
    let values, vectors =
        match error with
        | None -> eigen (toUnit matrix)
        | Some error ->
            let noiseBound = square (toUnit error)
            let squares, vectors = eigen (mix 1.0 (square (toUnit matrix)) 1.0 noiseBound)
            // One sample of the error is small in some directions by chance.
            let typical = 0.1 * Array.average (diagonal noiseBound)
            squares |> Array.map (fun square -> sqrt (abs square + typical)), vectors
    let floorOf (vector: float[]) =
        1e-7 + Array.sum (vector |> Array.mapi (fun i v -> least[i] * (v / size[i]) ** 2.0))
    scaled size (ofEigen (Array.map2 (fun value vector -> max (abs value) (floorOf vector)) values vectors) vectors)

let private factor (rows: float[][]) : Factorization.Cholesky<float> option =
    try
        Some(Matrix<float>.Build.DenseOfColumnArrays(rows).Cholesky())
    with :? ArgumentException ->
        None

let isPositive (matrix: float[][]) : bool = (factor matrix).IsSome

/// Whether a measured Hessian is positive among some variables, by twice a sample of its error either way.
let isClearlyPositive (indices: int[]) (error: float[][]) (matrix: float[][]) : bool =
    indices.Length = 0
    || [ 2.0; -2.0 ] |> List.forall (fun side -> isPositive (block indices (mix 1.0 matrix side error)))

/// The inverse of a positive definite matrix's Cholesky factor.
let whitening (matrix: float[][]) : float[][] option =
    factor matrix
    |> Option.map (fun found ->
        let lower, rows = found.Factor.ToRowArrays(), ofDiagonal (Array.create matrix.Length 1.0)
        for i in 0 .. rows.Length - 1 do
            for j in 0 .. i - 1 do
                Vec.addScaledInto rows[i] rows[i] -lower[i].[j] rows[j]
            rows[i] <- Vec.scale (1.0 / lower[i][i]) rows[i]
        rows)
    |> Option.filter (Array.forall Vec.isFinite)

/// Factors a positive definite matrix on the free variables. The solutions are zero on the others.
let solver (free: bool[]) (matrix: float[][]) : float[] -> float[] =
    let indices = indicesOf free
    let part = block indices matrix
    // Rounding in a long run of updates can cost a matrix its definiteness.
    let repaired () =
        factor (positive (diagonal part |> Array.map (fun d -> 1e-9 * abs d + Tiny)) None part)
    match if indices.Length = 0 then None else factor part |> Option.orElseWith repaired with
    | Some cholesky ->
        fun right ->
            scatter free.Length indices (cholesky.Solve(Vector<float>.Build.Dense(pick indices right)).ToArray())
    | None -> fun right -> Vec.zeros right.Length
