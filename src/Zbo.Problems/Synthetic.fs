namespace Zbo.Problems

open Zbo.Core

/// Random problems whose follower's answer has a closed form. Each starts at zero.
[<AbstractClass; Sealed>]
type Synthetic =
    /// The leader pays a loss on x − e and on y − d, and the follower a loss on y − r(x), each after a linear map.
    static member private Build
        (title: string, n: int, m: int, condition: float, seed: int, curved: bool, bounded: bool)
        : ReadyProblem =
        if n < 1 || m < 1 then
            invalidArg (if n < 1 then nameof n else nameof m) "A problem needs at least one variable at each level."
        if not (condition >= 1.0 && condition < infinity) then
            invalidArg (nameof condition) "The condition number must be at least 1."
        let key (index: int) = Key.child index (Key.ofSeed seed)
        let stiffness =
            if bounded then
                Matrices.spectrum m condition
                |> Array.mapi (fun i s -> Array.init m (fun j -> if i = j then s else 0.0))
            else
                Matrices.root m condition (key 0)
        let inX = Matrices.root n 10.0 (key 1) |> Array.map (Vec.scale (sqrt 0.1))
        let inY = Matrices.root m 10.0 (key 2) |> Array.map (Vec.scale (sqrt 0.3))
        let linear, wave = Matrices.gaussian m n (key 3), Matrices.gaussian m n (key 4)
        let offset, wantedY, wantedX =
            Gaussian.direction m (key 5), Gaussian.direction m (key 6), Gaussian.direction n (key 7)
        let amount = if curved then 1.0 else 0.0
        let unclamped (x: float[]) =
            let straight = Vec.add offset (Matrices.times linear x)
            if curved then
                Vec.addScaled straight 0.3 (Array.map sin (Matrices.times wave x))
            else
                straight
        // Every third follower variable is held well above where it wants to be, and every third x short of its wish.
        let yBox = {
            Box.unbounded m with
                Min = offset |> Array.mapi (fun j c -> if bounded && j % 3 = 0 then c + 4.0 else -infinity)
        }
        let limit (sign: float) =
            wantedX |> Array.mapi (fun i e -> if i % 3 = 0 then sign * (0.1 + 0.2 * abs e) else sign * 6.0)
        let respond (x: float[]) = Box.clamp yBox (unclamped x)
        let loss (u: float) =
            0.5 * u * u + amount * (0.05 * u * u * u * u + 0.2 * (exp (0.5 * u) - 0.5 * u))
        let lossSlope (u: float) =
            u + amount * (0.2 * u * u * u + 0.1 * (exp (0.5 * u) - 1.0))
        let total (misses: float[]) =
            if curved then Array.sumBy loss misses else 0.5 * Vec.dot misses misses
        let upper (x: float[]) (y: float[]) =
            total (Matrices.times inX (Vec.subtract x wantedX))
            + total (Matrices.times inY (Vec.subtract y wantedY))
        let lower (x: float[]) (y: float[]) =
            let misses = Matrices.times stiffness (Vec.subtract y (unclamped x))
            let bent =
                if curved then
                    misses
                    |> Array.sumBy (fun u ->
                        sqrt (1.0 + u * u) + 0.3 * log (1.0 + exp -(abs u)) + 0.3 * max u 0.0 - 0.15 * u)
                else
                    0.0
            (0.5 - 0.3 * amount) * Vec.dot misses misses + bent
        let slope (map: float[][]) (miss: float[]) =
            Matrices.transposeTimes map (Array.map lossSlope (Matrices.times map miss))
        let gradient (x: float[]) =
            let y = respond x
            let pull =
                slope inY (Vec.subtract y wantedY) |> Array.mapi (fun j s -> if y[j] > yBox.Min[j] then s else 0.0)
            let waved = Matrices.transposeTimes wave (Vec.multiply pull (Array.map cos (Matrices.times wave x)))
            Vec.addScaled
                (Vec.add (slope inX (Vec.subtract x wantedX)) (Matrices.transposeTimes linear pull))
                (0.3 * amount)
                waved
        let free = Problem.from (Vec.zeros n) (Box.clamp yBox (Vec.zeros m))
        ReadyProblem {
            Title = $"{title} {n}x{m}" + (if condition = 10.0 then "" else $", condition {condition:F0}")
            Stated =
                if bounded then
                    { free with XRegion = Within { Min = limit -1.0; Max = limit 1.0 }; YBox = Some yBox }
                else
                    free
            UpperCost = Definition.objective (fun x y _ -> upper x y)
            LowerCost = Definition.objective (fun x y _ -> lower x y)
            Response = respond
            Psi = fun x -> upper x (respond x)
            Gradient = gradient
            Least = None
        }

    /// Strongly convex quadratics with n leader and m follower variables. The follower's Hessian has eigenvalues
    /// from 1 to the condition number.
    static member Quadratic(n: int, m: int, condition: float, seed: int) : ReadyProblem =
        Synthetic.Build("quadratic", n, m, condition, seed, false, false)

    /// Neither cost is quadratic, and the follower's answer is not linear in x.
    static member Curved(n: int, m: int, condition: float, seed: int) : ReadyProblem =
        Synthetic.Build("curved", n, m, condition, seed, true, false)

    /// As Curved, with bounds that are active at both levels.
    static member Bounded(n: int, m: int, condition: float, seed: int) : ReadyProblem =
        Synthetic.Build("bounded", n, m, condition, seed, true, true)
