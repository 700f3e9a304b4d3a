/// Random matrices as arrays of rows, and products with them.
[<RequireQualifiedAccess>]
module internal Zbo.Problems.Matrices

open System
open System.Runtime.Intrinsics
open MathNet.Numerics.LinearAlgebra
open Zbo.Core

let inline private load (a: float[]) (i: int) : Vector256<float> =
    Vector256.Create<float>(ReadOnlySpan(a, i, 4))

/// Four rows at a time, whose sums the processor can overlap. Each is rounded as `Vec.dot` rounds it.
let times (rows: float[][]) (vector: float[]) : float[] =
    let product, whole = Vec.zeros rows.Length, vector.Length / 4 * 4
    let finish (k: int) (lanes: Vector256<float>) =
        product[k] <- (lanes[0] + lanes[1]) + (lanes[2] + lanes[3])
        for i in whole .. vector.Length - 1 do
            product[k] <- product[k] + vector[i] * rows[k][i]
    for k in 0..4 .. rows.Length - 4 do
        let first, second, third, fourth = rows[k], rows[k + 1], rows[k + 2], rows[k + 3]
        let mutable a = Vector256<float>.Zero
        let mutable b = Vector256<float>.Zero
        let mutable c = Vector256<float>.Zero
        let mutable d = Vector256<float>.Zero
        let mutable i = 0
        while i < whole do
            let entries = load vector i
            a <- a + entries * load first i
            b <- b + entries * load second i
            c <- c + entries * load third i
            d <- d + entries * load fourth i
            i <- i + 4
        finish k a
        finish (k + 1) b
        finish (k + 2) c
        finish (k + 3) d
    for k in rows.Length / 4 * 4 .. rows.Length - 1 do
        product[k] <- Vec.dot vector rows[k]
    product

let transposeTimes (rows: float[][]) (weights: float[]) : float[] =
    let sum = Vec.zeros rows[0].Length
    for i in 0 .. rows.Length - 1 do
        System.Numerics.Tensors.TensorPrimitives.MultiplyAdd(
            ReadOnlySpan rows[i],
            weights[i],
            ReadOnlySpan sum,
            Span sum
        )
    sum

/// Entries with variance 1/columns, so that the matrix neither grows nor shrinks a typical vector.
let gaussian (rows: int) (columns: int) (key: Key) : float[][] =
    Array.init rows (fun i -> Vec.scale (1.0 / sqrt (float columns)) (Gaussian.direction columns (Key.child i key)))

/// The square roots of eigenvalues that rise geometrically from 1 to the condition number.
let spectrum (size: int) (condition: float) : float[] =
    Array.init size (fun i -> sqrt (condition ** (float i / float (max 1 (size - 1)))))

/// R such that RᵀR has random eigenvectors and the given condition number.
let root (size: int) (condition: float) (key: Key) : float[][] =
    let basis = Matrix<float>.Build.DenseOfRowArrays(gaussian size size key).QR().Q.ToColumnArrays()
    Array.map2 Vec.scale (spectrum size condition) basis

/// Solves a positive definite system.
let solver (rows: float[][]) : float[] -> float[] =
    let factor = Matrix<float>.Build.DenseOfColumnArrays(rows).Cholesky()
    fun right -> factor.Solve(Vector<float>.Build.DenseOfArray right).ToArray()

/// AᵀDA + diag(ridge), from the columns of A and the weights of its rows.
let gram (columns: float[][]) (weights: float[]) (ridge: int -> float) : float[][] =
    columns
    |> Array.mapi (fun i column ->
        let row = times columns (Vec.multiply column weights)
        row[i] <- row[i] + ridge i
        row)
