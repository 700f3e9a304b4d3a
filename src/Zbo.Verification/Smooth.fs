namespace Zbo.Verification

open Zbo.Core

/// A cost that is smooth and not quadratic, with what is known of it at a case's point.
[<NoEquality; NoComparison>]
type SmoothCost = {
    /// The cost, with the case's noise.
    Of: Cost
    /// Its mean gradient at the point, in x and then y.
    Gradient: float[]
    /// The Lipschitz constant of its gradient.
    Lipschitz: float
}

/// Costs that are not quadratic. Smoothing leaves a quadratic's gradient as it is, so only these show a radius that is too wide.
[<RequireQualifiedAccess>]
module Smooth =
    /// A wave, a softplus and a log cosh: each with its derivative, and the bound on its second.
    let private shapes: ((float -> float) * (float -> float) * float) list = [
        sin, cos, 1.0
        (fun t -> 2.0 * (max t 0.0 + log (1.0 + exp -(abs t)))), (fun t -> 1.0 + tanh (t / 2.0)), 0.5
        (fun t -> abs t + log (1.0 + exp (-2.0 * abs t))), tanh, 1.0
    ]

    /// The case's quadratic for the leader plus one of three shapes, of each variable and half of the next.
    let costs (case: Case) : SmoothCost list = [
        let form, size, (x, y) = Quadratic.upper case, case.N + case.M, Quadratic.point case
        let quadratic, slopes = Quadratic.cost form, Quadratic.gradient form x y
        let argument (z: float[]) (i: int) =
            z[i % size] + z[(i + 1) % size] / 2.0 + 0.7
        for shape, derivative, bend in shapes do
            let slope (i: int) =
                derivative (argument (Array.append x y) i)
            {
                Of =
                    fun x y seed ->
                        quadratic x y seed + Array.sum (Array.init size (argument (Array.append x y) >> shape))
                Gradient = Array.init size (fun i -> slopes[i] + slope i + slope (i + size - 1) / 2.0)
                Lipschitz = form.H.L2Norm() + 1.5 * 1.5 * bend
            }
    ]

    /// The paper's bound on the bias of a gradient in one block, from that block's radius and size and the other's.
    let bias (cost: SmoothCost) (radius: float, size: int) (otherRadius: float, otherSize: int) : float =
        cost.Lipschitz / 2.0
        * (radius * float (size + 3) ** 1.5 + otherRadius ** 2.0 / radius * float otherSize * sqrt (float size))
