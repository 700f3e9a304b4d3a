namespace Zbo.Core

/// A gradient, with the standard deviation that noise in the values gives each entry.
type internal Gradient = {
    Slopes: float[]
    Errors: float[]
    /// The value at the point.
    Value: float
    /// The differences that it came from.
    Profile: Profile
}

/// When differences are central, at twice the cost of forward ones.
type internal Stencil =
    | CentralIfBlurred
    /// For averages, in which a forward difference's bias would remain.
    | CentralIfRough
    | Central

/// How a gradient is measured.
type internal Sampling = {
    Seeds: int[]
    Stencil: Stencil
    /// The entries to measure, or all. The others read 0.
    Entries: int[] option
}

/// wᵀ∇_y g as a weighted sum of g at points near y.
type internal DirectionalDifference = (float * float[])[]

/// Gradients of the costs, and of the follower's slope along a direction.
[<RequireQualifiedAccess>]
module internal Gradient =
    /// All entries, on the fixed scenario.
    let fixedOn (scales: Scales) (isCentral: bool) : Sampling = {
        Seeds = [| scales.Seed |]
        Stencil = (if isCentral then Central else CentralIfBlurred)
        Entries = None
    }

    let ofProfile (noise: float) (profile: Profile) : Gradient = {
        Slopes = Differences.slopes profile
        Errors = Differences.slopeNoise noise profile
        Value = profile.Centre
        Profile = profile
    }

    /// A weighted sum of one cost at several y, along a block. `order` is that of the derivative in all.
    let private ofSum
        (scales: Scales, sampling: Sampling)
        (level: Level, block: Block, order: int)
        (x: float[], terms: DirectionalDifference)
        (known: float option)
        : Ask<Gradient option> =
        let point, height = (if block.IsInX then x else snd terms[0]), (Scales.cost level scales).Noise.Height
        let isCentral =
            match sampling.Stencil with
            | CentralIfBlurred -> not (Scales.isSharp level scales)
            | CentralIfRough -> not (Scales.isSmooth level scales)
            | Central -> true
        let entries = sampling.Entries |> Option.defaultWith (fun () -> Array.init point.Length id)
        let axes =
            Scales.someAxes level block ((if isCentral then 0 else order), defaultArg known height) point entries scales
        let surface =
            match terms with
            | [| _, y |] -> Surface.ofCost scales.Bounds level sampling.Seeds x y
            | _ ->
                Surface.sum (
                    terms
                    |> Array.map (fun (weight, y) -> weight, Surface.ofCost scales.Bounds level sampling.Seeds x y)
                )
        let read (profile: Profile) =
            let each = Scales.noise level (if terms.Length = 1 then profile.Centre else height) scales
            let found =
                ofProfile (each * Vec.norm (Array.map fst terms) / sqrt (float sampling.Seeds.Length)) profile
            if sampling.Entries.IsNone then
                found
            else
                {
                    found with
                        Slopes = Dense.scatter point.Length entries found.Slopes
                        Errors = Dense.scatter point.Length entries found.Errors
                }
        Differences.profile surface known isCentral axes |> Attempt.map read

    /// A cost's gradient in one block. `known` is its value there.
    let ofCost
        (scales: Scales)
        (sampling: Sampling)
        (level: Level, block: Block)
        (x: float[], y: float[])
        (known: float option)
        : Ask<Gradient option> =
        ofSum (scales, sampling) (level, block, 1) (x, [| 1.0, y |]) known

    /// The directional difference along a direction that is `size` of the follower's radii long. Where the box leaves
    /// no room, its middle slides inwards, and a second difference further in takes the slide out again.
    let difference (scales: Scales) (size: float) (y: float[]) (direction: float[]) : DirectionalDifference =
        let box, length = scales.Bounds.OfY, 1.0 / Scales.radiusAlong direction scales
        let widths = Vec.subtract box.Max box.Min
        let t =
            min
                (size / length)
                (Array.min (
                    Array.map2 (fun width d -> if d = 0.0 then infinity else width / abs (4.0 * d)) widths direction
                ))
        let half = Vec.scale t direction
        let slide =
            y
            |> Array.mapi (fun j at -> min (box.Max[j] - at - abs half[j]) (max 0.0 (box.Min[j] - at + abs half[j])))
        let across (weight: float) (slides: float) = [|
            for side in [ 1.0; -1.0 ] ->
                side * weight / (2.0 * t), Box.clamp box (Vec.addScaled (Vec.addScaled y slides slide) side half)
        |]
        if not (length > 0.0 && t > 0.0 && t < infinity) then [||]
        elif Vec.largest slide = 0.0 then across 1.0 0.0
        else Array.append (across 2.0 1.0) (across -1.0 2.0)

    /// ∇ₓ(wᵀ∇_y g), whose value is the difference's own.
    let acrossX
        (scales: Scales)
        (sampling: Sampling)
        (x: float[])
        (difference: DirectionalDifference)
        : Ask<Gradient option> =
        if difference.Length = 0 then
            let nothing = ofProfile 0.0 { Centre = 0.0; Axes = [||]; Parabolas = [||]; HasLost = false }
            Done(Some { nothing with Slopes = Vec.zeros x.Length; Errors = Vec.zeros x.Length })
        else
            ofSum (scales, sampling) (Lower, InX, 2) (x, difference) None

    /// The follower's Hessian times the difference's direction, and the standard deviation of each entry.
    let acrossY
        (scales: Scales)
        (sampling: Sampling)
        (x: float[])
        (difference: DirectionalDifference)
        : Ask<(float[] * float[]) option> =
        let size, weights = scales.YLengths.Length, Array.map fst difference
        Attempt.all (difference |> Array.map (fun (_, y) -> ofCost scales sampling (Lower, InY) (x, y) None))
        |> Attempt.map (fun ends ->
            Dense.combine size (ends |> Array.map _.Slopes) weights,
            Array.map
                sqrt
                (Dense.combine
                    size
                    (ends |> Array.map (fun found -> Vec.multiply found.Errors found.Errors))
                    (Vec.multiply weights weights)))

    /// f, and f − wᵀ∇_y g, which is ψ to second order in the error of y.
    let lagrangian
        (seeds: int[])
        (x: float[], y: float[])
        (difference: DirectionalDifference)
        : Ask<(float * float) option> =
        attempt {
            let! upper = Surface.value Upper seeds x y
            and! ends = Surface.at Lower seeds difference.Length (fun k -> x, snd difference[k]) |> surely
            let! psi = Done(Attempt.finite (upper - Vec.dot (Array.map fst difference) ends))
            return upper, psi
        }

    /// The standard deviation of that value.
    let lagrangianNoise (scales: Scales) (upper: float, lower: float) (difference: DirectionalDifference) : float =
        Vec.norm [|
            Scales.noise Upper upper scales
            Scales.noise Lower lower scales * Vec.norm (Array.map fst difference)
        |]
