/// The programs that a step under constraints solves, against their optimality conditions and against enumeration.
module Unit.QpTests

open System
open Expecto
open MathNet.Numerics.Distributions
open MathNet.Numerics.LinearAlgebra
open Zbo.Core

let private draw (random: Random) size =
    Array.init size (fun _ -> Normal.Sample(random, 0.0, 1.0))

let private gram (random: Random) size rank ridge =
    let rows = Array.init size (fun _ -> draw random rank)
    Dense.init size size (fun i j -> Vec.dot rows[i] rows[j] + (if i = j then ridge else 0.0))

/// A convex program that some point meets: linear or of any rank, with repeated equalities and degenerate corners.
let private program (seed: int) =
    let random = Random seed
    let size = random.Next(1, 9)
    let inside = draw random size
    let through (slack: float) (normal: float[]) = { Normal = normal; Offset = -(Vec.dot normal inside) - slack }
    let zeros = Array.init (random.Next size) (fun _ -> draw random size)
    let limits =
        Array.init (random.Next 14) (fun _ -> through (float (random.Next 2) * random.NextDouble()) (draw random size))
    {
        Square = gram random size (random.Next(size + 1)) 0.0
        Linear = draw random size
        Zeros =
            Array.append zeros (Array.pairwise zeros |> Array.map (fun (a, b) -> Vec.add a b))
            |> Array.map (through 0.0)
        Limits = Array.append limits (Qp.ofBox size { Min = Array.create size -6.0; Max = Array.create size 6.0 })
    }

/// The least of a strictly convex program, by solving the equations of every active set with MathNet.
let private enumerated (qp: Qp) =
    let size = qp.Linear.Length
    let onSet (mask: int) =
        let rows =
            Array.append
                qp.Zeros
                (qp.Limits |> Array.indexed |> Array.filter (fun (k, _) -> mask &&& (1 <<< k) <> 0) |> Array.map snd)
        let entry i j =
            if max i j < size then (if max i j < qp.Square.Length then qp.Square[i][j] else 0.0)
            elif min i j < size then rows[max i j - size].Normal[min i j]
            else 0.0
        let matrix = Matrix<float>.Build.Dense(size + rows.Length, size + rows.Length, Func<_, _, _> entry)
        let right = Vector<float>.Build.Dense(Array.append qp.Linear (rows |> Array.map _.Offset)).Negate()
        matrix.Solve(right).ToArray()[.. size - 1]
    [ 0 .. (1 <<< qp.Limits.Length) - 1 ]
    |> List.map onSet
    |> List.filter (fun point ->
        qp.Limits |> Array.forall (fun row -> Qp.at point row <= 1e-8)
        && qp.Zeros |> Array.forall (fun row -> abs (Qp.at point row) <= 1e-8))
    |> List.fold (fun least point -> min least (Qp.value qp point)) infinity

/// A bilevel problem of quadratics at 0, where y = 0 is the follower's answer and some constraints are active.
let private bilevel (seed: int) =
    let random = Random seed
    let n, m, count = random.Next(1, 3), random.Next(1, 4), random.Next(1, 5)
    let size = n + m
    let multipliers =
        Array.init count (fun k -> if k < m && random.Next 3 = 0 then random.NextDouble() else 0.0)
    let limits =
        multipliers
        |> Array.map (fun price -> {
            Output = (if price > 0.0 then 0.0 else -(random.NextDouble()))
            Gradient = draw random size
            Hessian = [||]
        })
    let model (level: Level) (outputs: Quadratic[]) = {
        LevelModel.blank level Noise.Exact (Vec.zeros size) (Vec.zeros outputs.Length) with
            Outputs = outputs
    }
    let lower = {
        Output = 0.0
        Gradient = Dense.combine size (limits |> Array.map _.Gradient) (Vec.scale -1.0 multipliers)
        Hessian = gram random size size 0.3
    }
    let domain = {
        Replies = Layout.withConstraints Lower count 0 Layout.plain
        Region = Everywhere
        Split = n
        Box = Box.unbounded size
        Lengths = Array.create size 1.0
        Scenarios = [| 0 |]
        Wall = None
    }
    let upper = {
        Output = 0.0
        Gradient = Vec.scale 2.0 (draw random size)
        Hessian = gram random size size 0.5
    }
    domain,
    model Upper [| upper |],
    {
        Lower = model Lower (Array.append [| lower |] limits)
        Multipliers = multipliers
        Ending = Solved
    }

/// The leader's least cost over every set of the follower's active constraints, in x, y and their multipliers.
let private byActiveSets (domain: Domain) (upper: Quadratic) (lower: Quadratic[]) =
    let size, limits = Domain.size domain, lower[1..]
    let onSet (mask: int) =
        let active, others = limits |> Array.indexed |> Array.partition (fun (k, _) -> mask &&& (1 <<< k) <> 0)
        let row (_, limit: Quadratic) = {
            Normal = Array.append limit.Gradient (Vec.zeros active.Length)
            Offset = limit.Output
        }
        let stationarity = [|
            for j in domain.Split .. size - 1 ->
                {
                    Normal =
                        Array.append (lower[0].Hessian[j]) (active |> Array.map (fun (_, limit) -> limit.Gradient[j]))
                    Offset = lower[0].Gradient[j]
                }
        |]
        let signs =
            active
            |> Array.mapi (fun k _ -> {
                Normal = Dense.scatter (size + active.Length) [| size + k |] [| -1.0 |]
                Offset = 0.0
            })
        enumerated {
            Square = upper.Hessian
            Linear = Array.append upper.Gradient (Vec.zeros active.Length)
            Zeros = Array.append stationarity (Array.map row active)
            Limits = Array.append (Array.map row others) signs
        }
    [ 0 .. (1 <<< limits.Length) - 1 ] |> List.map onSet |> List.min

let tests =
    testList "qp" [
        testPropertyWithConfig
            seeded
            "a solution meets the conditions of Karush, Kuhn and Tucker"
            (fun (FsCheck.DoNotSize(seed: int)) ->
                let qp = program seed
                let found = Expect.wantSome (Qp.solve (max 1e-8) qp) "a feasible program was refused"
                let rows, multipliers = Array.append qp.Zeros qp.Limits, Array.append found.OfZeros found.OfLimits
                let pull = Dense.combine qp.Linear.Length (rows |> Array.map _.Normal) multipliers
                near 1e-5 0.0 (Vec.largest (Vec.add (Qp.slope qp found.Minimiser) pull))
                near 1e-7 0.0 (Vec.largest (qp.Zeros |> Array.map (Qp.at found.Minimiser)))
                for row, multiplier in Array.zip qp.Limits found.OfLimits do
                    Expect.isLessThan (Qp.at found.Minimiser row) 1e-6 "a limit"
                    Expect.isGreaterThanOrEqual multiplier 0.0 "its multiplier"
                    near 1e-5 0.0 (multiplier * Qp.at found.Minimiser row))
        testPropertyWithConfig
            seeded
            "rows that contradict one another have no solution"
            (fun (FsCheck.DoNotSize(seed: int)) ->
                let qp = program seed
                let sum =
                    Array.append qp.Zeros qp.Limits[..2]
                    |> Array.reduce (fun a b -> { Normal = Vec.add a.Normal b.Normal; Offset = a.Offset + b.Offset })
                let against = { Normal = Vec.scale -1.0 sum.Normal; Offset = 0.01 - sum.Offset }
                Expect.isNone
                    (Qp.solve (max 1e-8) { qp with Limits = Array.append qp.Limits [| against |] })
                    "a solution")
        testPropertyWithConfig
            { seeded with maxTest = 300 }
            "the bilevel step is the best of all active sets"
            (fun (FsCheck.DoNotSize(seed: int)) ->
                let domain, upper, response = bilevel seed
                let aim = { Objective = LevelModel.cost upper; Span = 1.0; TrustRadiusX = 1e3; TrustRadiusY = 1e3 }
                let step = Expect.wantSome (BilevelStep.propose domain Anywhere aim upper response) "a step"
                let best = byActiveSets domain aim.Objective response.Lower.Outputs
                // The search does not walk on for a thousandth of what it has gained.
                near (1e-5 + 3e-3 * abs best) best (Quadratic.move step.Joint aim.Objective).Output)
    ]
