namespace Zbo.Verification

open FsCheck
open FsCheck.FSharp
open MathNet.Numerics.LinearAlgebra
open Zbo.Core

/// A generated bilevel quadratic, and the radii to probe it with.
type Case = {
    /// The size of x.
    N: int
    /// The size of y.
    M: int
    /// The condition number of the follower's Hessian.
    Condition: float
    /// How far the follower moves for a unit move of x, at most.
    Coupling: float
    /// The standard deviation of each entry of a gradient, from seed to seed.
    Noise: float
    /// The radius in x.
    Eta: float
    /// The radius in y.
    Mu: float
    /// The seed from which the matrices and the samples are drawn.
    Draw: int
}

/// ½zᵀHz + (c + tilt)ᵀz in z = (x, y), where each seed draws its own tilt.
type Form = {
    /// The Hessian.
    H: Matrix<float>
    /// The linear term.
    C: Vector<float>
    /// The size of each entry of a seed's tilt.
    Tilt: float
}

/// Generated cases, and their closed forms. Nothing here uses Zbo's kernels or its random streams.
[<RequireQualifiedAccess>]
module Quadratic =
    /// Cases with up to so many variables at each level. They shrink towards small, round and quiet ones.
    let cases (largest: int) : Arbitrary<Case> =
        let generator =
            gen {
                let! n = Gen.choose (1, largest)
                let! m = Gen.choose (1, largest)
                let! condition = Gen.elements [ 1.0; 2.0; 4.0 ]
                let! coupling = Gen.elements [ 0.5; 1.0; 1.5 ]
                let! noise = Gen.elements [ 0.0; 0.3; 1.0 ]
                let! eta = Gen.elements [ 0.05; 0.1; 0.2 ]
                let! mu = Gen.elements [ 0.05; 0.1; 0.2 ]
                let! seed = Gen.choose (0, 1_000_000_000)
                return {
                    N = n
                    M = m
                    Condition = condition
                    Coupling = coupling
                    Noise = noise
                    Eta = eta
                    Mu = mu
                    Draw = seed
                }
            }
        let simpler (case: Case) =
            [
                { case with N = max 1 (case.N - 1) }
                { case with M = max 1 (case.M - 1) }
                { case with Condition = 1.0 }
                { case with Noise = 0.0 }
                { case with Mu = case.Eta }
            ]
            |> Seq.filter ((<>) case)
        Arb.fromGenShrink (generator, simpler)

    /// The values as a MathNet vector.
    let vector (values: float[]) : Vector<float> = Vector<float>.Build.DenseOfArray values

    let private random (case: Case) (index: int) (rows: int) (columns: int) : Matrix<float> =
        Matrix<float>.Build.Random(rows, columns, case.Draw + index)

    let private definite (case: Case) (index: int) (size: int) : Matrix<float> =
        let basis = (random case index size size).QR().Q
        let spectrum =
            Matrix<float>
                .Build.DenseDiagonal(size, size, fun i -> case.Condition ** (float i / float (max 1 (size - 1))))
        basis * spectrum * basis.Transpose()

    let private unit (case: Case) (index: int) (size: int) : Vector<float> =
        (random case index size 1).Column(0).Normalize 2.0

    /// The follower's Hessian, whose least eigenvalue is 1.
    let stiffness (case: Case) : Matrix<float> = definite case 0 case.M

    /// The follower answers x with this matrix times x. Its norm is the coupling.
    let response (case: Case) : Matrix<float> =
        let raw = random case 1 case.M case.N in raw * (case.Coupling / raw.L2Norm())

    /// The follower's cost.
    let lower (case: Case) : Form =
        let miss = (-(response case)).Append(Matrix<float>.Build.DenseIdentity case.M)
        {
            H = miss.Transpose() * stiffness case * miss
            C = Vector<float>.Build.Dense(case.N + case.M)
            Tilt = case.Noise
        }

    /// The leader's cost.
    let upper (case: Case) : Form =
        let size = case.N + case.M
        { H = definite case 2 size / case.Condition; C = unit case 3 size; Tilt = case.Noise }

    /// The x and y at which the case is probed.
    let point (case: Case) : float[] * float[] =
        (unit case 4 case.N).ToArray(), (unit case 5 case.M).ToArray()

    /// A vector for matrix-free products.
    let probe (case: Case) (size: int) : float[] = (unit case 6 size).ToArray()

    /// A tilt of ±1 in each entry, from the bits of a multiplicative hash: its variance is exactly 1.
    let private sign (seed: int) (i: int) : float =
        if ((uint64 seed + 1UL) * 0xD1342543DE82EF95UL >>> (30 + i)) &&& 1UL = 0UL then
            1.0
        else
            -1.0

    /// A form as a black box.
    let cost (form: Form) : Cost =
        let h, c = form.H.ToRowArrays(), form.C.ToArray()
        fun x y seed ->
            let inline at i =
                if i < x.Length then x[i] else y[i - x.Length]
            let mutable sum = 0.0
            for i in 0 .. c.Length - 1 do
                let mutable slope = c[i] + form.Tilt * sign seed i
                for j in 0 .. c.Length - 1 do
                    slope <- slope + 0.5 * h[i][j] * at j
                sum <- sum + slope * at i
            sum

    /// Both black boxes.
    let costs (case: Case) : Costs =
        Costs.seeded (cost (upper case)) (cost (lower case))

    /// A form's mean gradient in x and then y.
    let gradient (form: Form) (x: float[]) (y: float[]) : Vector<float> =
        form.H * vector (Array.append x y) + form.C

    let private stacked (case: Case) : Matrix<float> =
        Matrix<float>.Build.DenseIdentity(case.N).Stack(response case)

    /// The follower's answer to x.
    let respond (case: Case) (x: float[]) : float[] = (response case * vector x).ToArray()

    /// The Hessian of ψ.
    let hyperHessian (case: Case) : Matrix<float> =
        (stacked case).Transpose() * (upper case).H * stacked case

    /// ∇ψ at x.
    let hypergradient (case: Case) (x: float[]) : Vector<float> =
        (stacked case).Transpose() * gradient (upper case) x (respond case x)

    /// ψ at x less its minimum.
    let gap (case: Case) (x: float[]) : float =
        let slope = hypergradient case x in 0.5 * slope.DotProduct((hyperHessian case).Solve slope)

    /// ∇_y f.
    let upperSlopeInY (case: Case) (x: float[]) (y: float[]) : Vector<float> =
        (gradient (upper case) x y).SubVector(case.N, case.M)

    /// H⁻¹∇_y f at the follower's answer.
    let adjoint (case: Case) (x: float[]) : Vector<float> =
        (stiffness case).Solve(upperSlopeInY case x (respond case x))

    /// The minimiser of f/λ + g.
    let penalised (case: Case) (lambda: float) (x: float[]) : float[] =
        let z = respond case x
        let curvature = stiffness case + (upper case).H.SubMatrix(case.N, case.M, case.N, case.M) / lambda
        (vector z - curvature.Solve(upperSlopeInY case x z) / lambda).ToArray()

    /// The leader's cost at the case's point, with the case's radii.
    let site (case: Case) : Site =
        let x, y = point case in Site.at Upper case.Eta case.Mu x y

    /// The gradient in x there.
    let slopeInX (case: Case) : float[] =
        let x, y = point case in (gradient (upper case) x y).SubVector(0, case.N).ToArray()

    /// The gradient in y there.
    let slopeInY (case: Case) : float[] =
        let x, y = point case in (upperSlopeInY case x y).ToArray()

    /// The problem that starts at the case's point.
    let problem (case: Case) : Problem =
        let x, y = point case in Problem.from x y

    /// The Euclidean distance.
    let distance (a: float[]) (b: float[]) : float = (vector a - vector b).L2Norm()
