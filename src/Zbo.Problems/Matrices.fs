/// Random matrices as arrays of rows, and products with them.
[<RequireQualifiedAccess>]
module internal Zbo.Problems.Matrices

open MathNet.Numerics.LinearAlgebra
open Zbo.Core

let times (rows: float[][]) (vector: float[]) : float[] = rows |> Array.map (Vec.dot vector)

let transposeTimes (rows: float[][]) (weights: float[]) : float[] =
    let sum = Vec.zeros rows[0].Length
    for i in 0 .. rows.Length - 1 do
        System.Numerics.Tensors.TensorPrimitives.MultiplyAdd(
            System.ReadOnlySpan rows[i],
            weights[i],
            System.ReadOnlySpan sum,
            System.Span sum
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
