namespace Zbo.Core

open MathNet.Numerics.LinearAlgebra

/// A cost as a plain function of x, y and a seed. The arrays are copies, which it may change and keep.
type Cost = float[] -> float[] -> int -> float

/// The two costs of a problem.
[<NoEquality; NoComparison>]
type Costs = {
    /// The leader's cost, f.
    Upper: Cost
    /// The follower's cost, g.
    Lower: Cost
}

/// Making costs from plain functions.
[<RequireQualifiedAccess>]
module Costs =
    /// Costs of x and y that need no seed.
    let exact (upper: float[] -> float[] -> float) (lower: float[] -> float[] -> float) : Costs = {
        Upper = (fun x y _ -> upper x y)
        Lower = fun x y _ -> lower x y
    }

    /// Costs of x, y and a seed.
    let seeded (upper: Cost) (lower: Cost) : Costs = { Upper = upper; Lower = lower }

    /// A function of two MathNet vectors as one of arrays: a cost that is awaited, a constraint or a solver.
    let onVectors (own: Vector<float> -> Vector<float> -> 'T) (x: float[]) (y: float[]) : 'T =
        own (Vector<float>.Build.DenseOfArray x) (Vector<float>.Build.DenseOfArray y)

    /// Costs of MathNet vectors and a seed. They get copies, which they may change.
    let ofVectors
        (upper: Vector<float> -> Vector<float> -> int -> float)
        (lower: Vector<float> -> Vector<float> -> int -> float)
        : Costs = { Upper = onVectors upper; Lower = onVectors lower }
