/// Measures a level's models afresh: along each variable, and then along a random line through them all, which shows
/// whether the level is linear, quadratic, smooth or noisy.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Hessians

open Zbo.Core.SqpConstants

/// The models that the axes alone give.
let private ofArms (domain: Domain) (arms: Profile[]) (model: LevelModel) : LevelModel =
    let fitted (noise: float) (output: Quadratic) (profile: Profile) =
        let curvature (one: Parabola) =
            if Parabola.secondDifference one > Sample.significant * Parabola.secondDifferenceNoise * noise then
                one.Curvature
            else
                0.0
        let curvatures = Array.map curvature profile.Parabolas
        let hessian = if Vec.largest curvatures > 0.0 then Dense.ofDiagonal curvatures else [||]
        { output with Gradient = Differences.slopes profile; Hessian = hessian }
    let fit (known: LevelModel) = {
        model with
            Outputs = Array.map3 fitted (LevelModel.noise domain known) model.Outputs arms
    }
    // The noise depends on the terms that may cancel, which the first fit shows.
    let found = fit (fit model)
    // A narrowed radius would make a jump as steep as it likes.
    if model.Narrowing < 1.0 then
        found
    else
        LevelModel.seen (1.0 / WholeBox) (found.Outputs |> Array.map (fun one -> Vec.norm one.Gradient)) found

/// By how much each output's slope along a line misses the models', beyond the noise of so many terms.
let private misses (domain: Domain) (line: float[], terms: int) (slopes: float[]) (model: LevelModel) : float[] =
    let miss (noise: float) (output: Quadratic) (slope: float) =
        Sample.beyondNoise noise (float terms) (slope - Vec.dot output.Gradient line)
    Array.map3 miss (LevelModel.noise domain model) model.Outputs slopes

/// Declared noise, or a value with few digits, needs the test of noise whatever the line shows.
let private mayBeExact (atEnd: float[]) (model: LevelModel) : bool =
    let value = model.Outputs[0].Output + atEnd[0]
    not model.Errors.IsRough
    && (model.IsTested
        || (NoiseTest.worse model.Errors.Kind Noise.Exact = Noise.Exact
            && NoiseTest.precisionOf [| value; 2.0 * value; 0.0 |] <= NoiseTest.Epsilon))

let private exact (model: LevelModel) : LevelModel = {
    model with
        Errors = (if model.IsTested then model.Errors else NoiseTest.withKind Noise.Exact model.Errors)
        IsTested = true
        IsExact = true
}

/// Whether a line's slopes miss by more than third derivatives explain.
let private isKinked
    (radius: float)
    (missed: float[])
    (onLine: Parabola[])
    (arms: Profile[])
    (axes: LevelModel)
    : bool =
    let isSmooth (k: int) (output: Quadratic) =
        let curved = Array.sumBy Parabola.secondDifference arms[k].Parabolas + abs onLine[k].Curvature
        not (abs missed[k] > Unsmooth * (curved + radius * radius * Quadratic.span output))
    not axes.Errors.IsRough && axes.Outputs |> Array.mapi isSmooth |> Array.contains false

let rec private within (domain: Domain) (key: Key) (isCareful: bool) (model: LevelModel) : Ask<LevelModel option> =
    let radius, size = LevelModel.radius domain model, Domain.size domain
    // On a seed of its own, a line that the axes predict rules out every kind of noise.
    let reseeded =
        if model.IsTested || model.Errors.IsRandom then
            domain
        else
            { domain with Scenarios = Key.seeds 1 (Key.child 1 key) }
    let curved (line: float[], atEnd: float[]) (arms: Profile[], atHalf: float[]) =
        let axes, onLine = ofArms domain arms model, CrossTerms.parabolas (atHalf, atEnd)
        let missed, curvatures =
            misses domain (line, 30 + size) (onLine |> Array.map _.Slope) axes, onLine |> Array.map _.Curvature
        let again (tested: LevelModel) (narrowing: float) =
            within domain key isCareful {
                model with
                    Errors = tested.Errors
                    IsTested = true
                    Narrowing = narrowing
                    Steepest = axes.Steepest
            }
        let finish (tested: LevelModel) =
            match isKinked radius missed onLine arms axes with
            | true when model.Narrowing * Narrower > Narrowest -> again tested (model.Narrowing * Narrower)
            | hasKink ->
                CrossTerms.measure domain isCareful arms (line, curvatures) { tested with IsKinked = hasKink }
                |> surely
        if Vec.largest missed = 0.0 && Vec.isFinite curvatures && mayBeExact atEnd model then
            finish (exact axes)
        elif model.IsTested then
            finish axes
        else
            LevelModel.tested domain (Key.child 2 key) axes
            |> Ask.bind (fun tested ->
                if tested.Errors.Kind.IsExact then finish tested else again tested model.Narrowing)
    attempt {
        let! first = LevelModel.profiles domain (Domain.axes domain model.Centre radius) model
        let share (i: int) =
            LeastShare + 0.5 * Key.uniform (Key.child i (Key.child 0 key))
        let line = first[0].Parabolas |> Array.mapi (fun i one -> share i * one.Near)
        let! atEnd = CrossTerms.change reseeded model line |> surely
        let linear = ofArms domain first model
        if
            Vec.isFinite atEnd
            && Vec.largest (misses domain (line, size) atEnd linear) = 0.0
            && mayBeExact atEnd model
        then
            return exact linear
        else
            let arms =
                if model.Errors.IsRough then
                    Done(Some first)
                else
                    Differences.completed (LevelModel.surface domain model) first
            return!
                Attempt.both arms (CrossTerms.change reseeded model (Vec.scale 0.5 line) |> surely)
                |> Attempt.bind (curved (line, atEnd))
    }

/// Measures the models at their centre, and the noise if that is not known. None if evaluations fail all round.
let measure (domain: Domain) (key: Key) (isCareful: bool) (known: LevelModel) : Ask<LevelModel option> =
    let still = Vec.zeros (Domain.size domain)
    within domain key isCareful { known with Narrowing = 1.0; IsExact = false; IsKinked = false }
    |> Attempt.counted
    |> Attempt.map (fun (found, spent) -> {
        found with
            SinceX = still
            SinceY = still
            Travelled = 0.0
            Price = spent
            Paid = 0.0
    })

/// A level's first models, at a point that has yet to be evaluated.
let start (domain: Domain) (key: Key) (level: Level, declared: Noise) (point: float[]) : Ask<LevelModel option> =
    let seeds = if declared.IsSeeded || declared.IsFresh then domain.Scenarios else domain.Scenarios[..0]
    Domain.means domain level seeds [| point |]
    |> Ask.map (Array.tryFind Vec.isFinite)
    |> Attempt.bind (LevelModel.blank level declared point >> measure domain key false)
